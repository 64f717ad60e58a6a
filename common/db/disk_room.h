#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/base/status.h"

namespace gorgeous::db {

// What is free on the disk of `directory`: 0 without inodes. Nothing if its file system does not
// say.
std::optional<std::uint64_t> FreeBytes(const std::string& directory);

// kDiskFull unless that much is.
Status CheckFree(const std::string& directory, std::uint64_t needed_bytes);

// Finds what the free space does not show, such as a quota or a read-only file system.
Status TryWriting(const std::string& directory, std::uint64_t bytes);

// The file RESERVE, which holds room for the writes that must work on a full disk. It is given up
// for as long as this object lives, and then takes back what is still free.
class ReserveRelease {
 public:
  // Above what opening a database writes, and below what other writes leave free.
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
