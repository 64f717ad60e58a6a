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

#include "common/base/file.h"
#include "common/base/status.h"

namespace gorgeous::readers {

// The bytes of a file or a pipe, front to back, unpacked if they are gzipped. Only Open's errors
// name the path.
class ByteStream {
 public:
  // "-" is standard input.
  static Result<std::unique_ptr<ByteStream>> Open(const std::string& path);
  // From where `file` stands. With `as_pipe` it neither seeks nor looks at the file's size.
  static Result<std::unique_ptr<ByteStream>> Of(File file, std::string name, bool as_pipe = false);
  // `at_end` keeps `descriptor` open, and says whether its writer failed.
  static std::unique_ptr<ByteStream> OfPipe(int descriptor, std::string name,
                                            std::function<Status()> at_end);
  ~ByteStream();

  // For messages: the path, or "standard input".
  const std::string& name() const { return name_; }

  // Fills `out` unless the data ends first, and returns the bytes read.
  Result<std::size_t> Read(std::span<char> out);

  // Returns what a pipe holds now, and waits only if that is nothing. 0 is the end.
  Result<std::size_t> ReadSome(std::span<char> out);

  // Waits until ReadSome need not, or returns false at `deadline`. Gzipped data counts as ready.
  bool WaitForBytes(std::chrono::steady_clock::time_point deadline) const;

  // The next `bytes` bytes, or fewer at the end, which the next Read returns too.
  Result<std::string_view> Peek(std::size_t bytes);

  // Drops bytes that Peek has returned.
  void Pass(std::size_t bytes) { peeked_.erase(0, bytes); }

  // For formats that seek: makes a plain file of gzip or a pipe, by copying what is left of it into
  // an unnamed file in $TMPDIR or /var/tmp. Stops just past `bytes`, and first checks for room.
  Status Spool(std::uint64_t bytes);
  int descriptor() const { return descriptor_; }

  // Known only for a plain, regular file.
  std::optional<std::uint64_t> remaining_bytes() const;

  // Reads at `offset_bytes` past the present place, and stays there. Needs remaining_bytes().
  Status ReadAhead(std::uint64_t offset_bytes, std::span<char> out) const;

  // From 0 to 1; always 0 for a pipe.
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
