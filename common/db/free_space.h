#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/base/status.h"

// Lets a server refuse work before its disk is full, and keep some space for the work that must go
// on when it is.
namespace gorgeous::db {

// Returns the free space on the disk of `directory`, which counts as 0 if the disk is out of
// inodes. Returns nothing if the file system does not say.
std::optional<std::uint64_t> FreeBytes(const std::string& directory);

// Fails with kDiskFull unless `needed_bytes` are free.
Status CheckFree(const std::string& directory, std::uint64_t needed_bytes);

// Writes and syncs a scratch file, to find obstacles that the free space does not show, such as a
// quota or a read-only file system.
Status TryWriting(const std::string& directory, std::uint64_t bytes);

// A database's file RESERVE holds disk space for the writes that must work on a full disk. This
// guard releases that space for as long as it lives, and then takes back as much as is still free.
class ReserveRelease {
 public:
  // This is more than opening a database writes, and less than ordinary writes leave free.
  static constexpr std::uint64_t kReserveBytes = 6 << 20;

  explicit ReserveRelease(std::string directory);
  ReserveRelease(const ReserveRelease&) = delete;
  ReserveRelease& operator=(const ReserveRelease&) = delete;
  ~ReserveRelease();

 private:
  std::string path() const { return directory_ + "/RESERVE"; }

  const std::string directory_;
};

}  // namespace gorgeous::db
