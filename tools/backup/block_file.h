#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/file.h"

// Reads and writes the container that every file of a backup uses: a header, and then blocks whose
// checksums are chained, each seeded with the one before. The last checksum, the file's digest,
// thus depends on every byte. docs/backup.md gives the layout.
namespace gorgeous::backup {

inline constexpr std::uint32_t kFormatVersion = 1;
// Twice the size of a page of points, and more than a manifest with the most parts takes.
inline constexpr std::uint32_t kMaxBlockBytes = 8 << 20;

// These values are stored in file headers, so they must not change.
enum class FileKind : std::uint8_t { kManifest = 1, kPoints = 2, kBitmap = 3 };

// Writes a file under a temporary name, the draft. The destructor removes the draft unless Publish
// has renamed it.
class BlockWriter {
 public:
  BlockWriter(std::string draft_path, FileKind kind, std::int64_t part_id);
  BlockWriter(const BlockWriter&) = delete;
  BlockWriter& operator=(const BlockWriter&) = delete;
  ~BlockWriter();

  // Appends a block. It must not be empty, since an empty block marks the end of the file.
  Status Append(std::string_view block);
  // Ends the file and syncs it. Returns its digest, which depends on every byte.
  Result<std::uint64_t> Finish();
  // Renames the finished draft to `path`, atomically. The name is durable once the folder is
  // synced.
  Status Publish(const std::string& path) const;

  std::uint64_t size_bytes() const { return size_bytes_; }

 private:
  Status WriteBlock(std::string_view block);
  Status Write(std::string_view bytes);

  const std::string draft_path_;
  const std::string header_;
  std::optional<File> file_;
  std::uint64_t checksum_;
  std::uint64_t size_bytes_ = 0;
};

// Reads a file block by block, verifying each. Errors name the file. Damage and a missing file are
// both kCorruption.
class BlockReader {
 public:
  // Opens the file and checks its header. If `digest` is set and the file has another, Next fails
  // when it reaches the end.
  static Result<BlockReader> Open(const std::string& path, FileKind kind, std::int64_t part_id,
                                  std::optional<std::uint64_t> digest);

  // Returns the next block. An empty one means that the whole file has been verified; do not call
  // it again after that.
  Result<std::string> Next();

  // Makes the error for a block whose checksum is right but whose contents are invalid.
  Status Damaged(std::string_view why) const;

  std::uint64_t size_bytes() const { return size_bytes_; }

 private:
  BlockReader(File file, std::uint64_t size_bytes, std::optional<std::uint64_t> digest)
      : file_(std::move(file)), size_bytes_(size_bytes), digest_(digest) {}

  Status ReadHeader(FileKind kind, std::int64_t part_id);
  Result<std::string> Read(std::uint64_t count_bytes);

  File file_;
  std::uint64_t size_bytes_;
  std::optional<std::uint64_t> digest_;
  std::uint64_t offset_bytes_ = 0;
  std::uint64_t block_offset_bytes_ = 0;
  std::uint64_t checksum_ = 0;
};

}  // namespace gorgeous::backup
