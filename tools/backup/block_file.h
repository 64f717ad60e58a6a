#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/file.h"

// What all files of a backup are: a header, and blocks with chained checksums. docs/backup.md gives
// the layout.
namespace gorgeous::backup {

inline constexpr std::uint32_t kFormatVersion = 1;
// Twice a page of points, and above a manifest with the most parts.
inline constexpr std::uint32_t kMaxBlockBytes = 8 << 20;

// The values are stored.
enum class FileKind : std::uint8_t { kManifest = 1, kPoints = 2, kMarks = 3 };

// Writes a draft, which is removed again unless it is published.
class BlockWriter {
 public:
  BlockWriter(std::string draft_path, FileKind kind, std::int64_t part_id);
  BlockWriter(const BlockWriter&) = delete;
  BlockWriter& operator=(const BlockWriter&) = delete;
  ~BlockWriter();

  // `block` is not empty.
  Status Append(std::string_view block);
  // Ends the file and syncs it. Returns its digest, which depends on every byte.
  Result<std::uint64_t> Finish();
  // Replaces `path` atomically. The new name is durable once its folder is synced.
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

// Errors name the file. Damage, and a missing file, are kCorruption.
class BlockReader {
 public:
  // With a `digest`, a file that has another is refused at its end.
  static Result<BlockReader> Open(const std::string& path, FileKind kind, std::int64_t part_id,
                                  std::optional<std::uint64_t> digest);

  // The next block, verified. Empty once the file has been found whole; do not call it again.
  Result<std::string> Next();

  // For a block whose checksum holds, but whose contents do not.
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
