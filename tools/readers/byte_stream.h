#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/status.h"

namespace gorgeous::readers {

// Reads the bytes of a file or a pipe from front to back, and decompresses them if they are
// gzipped. Only Open's errors name the path.
class ByteStream {
 public:
  // "-" is standard input.
  static Result<std::unique_ptr<ByteStream>> Open(const std::string& path);
  // Reads `file` from its current offset. With `as_pipe` it neither seeks nor looks at the size.
  static Result<std::unique_ptr<ByteStream>> Of(File file, std::string name, bool as_pipe = false);
  // Reads a pipe from another process. `at_end` must keep `descriptor` open while it exists. It is
  // called at the end of the data, and reports whether the writer failed.
  static std::unique_ptr<ByteStream> OfPipe(int descriptor, std::string name,
                                            std::function<Status()> at_end);
  ~ByteStream();

  // For messages: the path, or "standard input".
  const std::string& name() const { return name_; }

  // Fills `out` unless the data ends first, and returns the bytes read.
  Result<std::size_t> Read(std::span<char> out);

  // Returns what a pipe holds now, and waits only if that is nothing. 0 is the end.
  Result<std::size_t> ReadSome(std::span<char> out);

  // Waits until ReadSome would not block, or returns false at `deadline`. Gzipped data always
  // counts as ready.
  bool WaitForBytes(Clock::time_point deadline) const;

  // Returns the next `bytes` bytes, or fewer at the end, without consuming them.
  Result<std::string_view> Peek(std::size_t bytes);

  // Consumes bytes that Peek has returned.
  void Pass(std::size_t bytes) { peeked_.erase(0, bytes); }

  // Makes gzip or a pipe seekable, for formats that need it, by copying the rest into an unnamed
  // file in $TMPDIR or /var/tmp. It checks for free space first, and stops just past `bytes`.
  Status Spool(std::uint64_t bytes);
  int descriptor() const { return descriptor_; }

  // The bytes left to read. They are known only for a regular file that is not gzipped.
  std::optional<std::uint64_t> remaining_bytes() const;

  // Reads at `offset_bytes` past the current position, without moving it. remaining_bytes() must be
  // known.
  Status ReadAhead(std::uint64_t offset_bytes, std::span<char> out) const;

  // The share of the file that has been read, from 0 to 1. Always 0 for a pipe.
  double progress() const;

 private:
  struct Inflater;

  ByteStream();

  Status Measure();
  Status DetectGzip();
  Result<std::size_t> ReadOnce(std::span<char> out);
  Result<std::size_t> ReadFile(std::span<char> out);
  Result<std::size_t> Inflate(std::span<char> out);
  Result<std::size_t> ReadPastPeeked(std::span<char> out);

  std::string name_ = "standard input";
  int descriptor_ = 0;
  // Owns the descriptor, unless that is standard input.
  File file_;
  std::optional<std::uint64_t> file_bytes_;
  std::uint64_t file_offset_bytes_ = 0;
  std::function<Status()> at_end_;
  std::string peeked_;
  std::unique_ptr<Inflater> inflater_;
};

}  // namespace gorgeous::readers
