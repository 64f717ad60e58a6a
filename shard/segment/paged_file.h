#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>

#include "common/base/file.h"

// A paged file holds one stream of bytes, cut into pages that each have a checksum, so that any
// part can be read and verified alone. The stream ends with a directory, in which the file's owner
// says what the rest is. docs/disk-format.md describes the bytes.
namespace gorgeous::segment {

using Magic = std::array<char, 8>;
// Throttles a long read. It is told the bytes of each step, and may sleep, or fail to end the read.
using Throttle = std::function<Status(std::uint64_t)>;

inline constexpr std::size_t kFilePageBytes = 4096;
// What a page holds of the stream, after its checksum.
inline constexpr std::size_t kPageStreamBytes = kFilePageBytes - sizeof(std::uint64_t);

// Stored as it is at the start of the file's first page, which holds nothing else.
struct PagedFileHeader {
  static constexpr std::uint64_t kVersion = 1;

  std::uint64_t checksum = 0;  // Of the rest of the page.
  Magic magic{};
  std::uint64_t version = kVersion;
  std::uint64_t salt = 0;  // Random, so that a page of another file never passes its checksum.
  std::uint64_t directory_offset = 0;
  std::uint64_t stream_bytes = 0;

  bool operator==(const PagedFileHeader&) const = default;
};

static_assert(sizeof(PagedFileHeader) == 48);
static_assert(std::has_unique_object_representations_v<PagedFileHeader>);

// Reads go through the page cache, which the kernel gives up when memory is short. Thread-safe. The
// file may be removed while it is open.
class PagedFile {
 public:
  static Result<std::unique_ptr<const PagedFile>> Open(const std::string& path, const Magic& magic);
  PagedFile(File file, const PagedFileHeader& header) : file_(std::move(file)), header_(header) {}

  const std::string& path() const { return file_.path(); }
  std::uint64_t stream_bytes() const { return header_.stream_bytes; }
  std::uint64_t file_bytes() const;

  // Appends the stream's bytes in `count` pages, from its page `first` on. If they are not cached
  // and `before_wait` is set, that is called before the thread waits for the disk.
  Status ReadPages(std::uint64_t first, std::uint64_t count, std::string& out,
                   const std::function<void()>& before_wait = nullptr) const;
  Result<std::string> Read(std::uint64_t offset, std::uint64_t size_bytes) const;
  Result<std::string> ReadDirectory() const;
  // Has the kernel begin to read the stream from `begin` to `last`, and does not wait.
  void Prefetch(std::uint64_t begin, std::uint64_t last) const;

  // Reads bytes of the file itself, unverified, to copy it.
  Status ReadRaw(std::uint64_t offset, std::span<std::byte> out) const {
    return file_.Read(offset, out);
  }
  // Reads the whole file again from the disk, by its name, and checks every checksum.
  Status Verify(const Throttle& throttle) const;

  // The error for bytes that pass their checksum but make no sense.
  Status Malformed(std::string_view what) const;

 private:
  const File file_;
  const PagedFileHeader header_;
};

// Writes a paged file from start to end. Append cannot fail: status() and Finish report the first
// error. For one thread at a time.
class PagedFileWriter {
 public:
  // The file must not exist. The caller removes it after a failure, and syncs its folder.
  static Result<PagedFileWriter> Create(const std::string& path, const Magic& magic);
  // For a scratch file in `folder`, which is never synced.
  static Result<PagedFileWriter> Scratch(const std::string& folder);

  std::uint64_t position() const { return header_.stream_bytes; }
  const Status& status() const { return status_; }

  void Append(std::string_view bytes);
  // Writes out what is buffered, but for the last page, and frees the buffer.
  void Drain();
  // Appends the directory and syncs the file.
  Result<std::unique_ptr<const PagedFile>> Finish(std::string_view directory) &&;

 private:
  PagedFileWriter(File file, const Magic& magic, bool durable);
  void WriteWholePages();

  File file_;
  PagedFileHeader header_;
  bool durable_;
  std::string buffer_;  // Pages that are not written yet, with room for their checksums.
  std::uint64_t written_pages_ = 0;
  Status status_;
};

}  // namespace gorgeous::segment
