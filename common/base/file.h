#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>

#include "common/base/status.h"

namespace gorgeous {

// An open file, read and written by offset. Any thread may call; errors name the path.
class File {
 public:
  // `flags` are those of open(2); O_CLOEXEC is added.
  static Result<File> Open(const std::string& path, int flags);

  // Creates a temporary file in `directory`. It has no name, so no crash can leave it behind.
  static Result<File> Scratch(const std::string& directory);

  // The same in memory, for a few megabytes that need not wear the disk.
  static Result<File> InMemory();

  File() = default;
  File(File&& other) noexcept;
  File& operator=(File&& other) noexcept;
  ~File();

  int descriptor() const { return descriptor_; }
  const std::string& path() const { return path_; }

  // Fills all of `out`, or fails with kCorruption if the file ends first.
  Status Read(std::uint64_t offset_bytes, std::span<std::byte> out) const;
  Status Write(std::uint64_t offset_bytes, std::span<const std::byte> bytes) const;
  // Also starts moving the bytes to the disk. A large file that is left for Sync floods the disk at
  // once, and holds up the syncs of other files.
  Status WriteBehind(std::uint64_t offset_bytes, std::span<const std::byte> bytes) const;
  Status Sync() const;
  Result<std::uint64_t> Size() const;

  // Asks the kernel to forget the file's clean pages.
  void DropCache() const;

 private:
  File(int descriptor, std::string path) : descriptor_(descriptor), path_(std::move(path)) {}

  int descriptor_ = -1;
  std::string path_;
};

// Reads a whole file of at most 1 MiB. It may be a pipe or a file in /proc.
Result<std::string> ReadSmallFile(const std::string& path);

// Makes the names created in, or removed from, `directory` durable.
Status SyncDirectory(const std::string& directory);

}  // namespace gorgeous
