#include "common/db/disk_room.h"

#include <fcntl.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <filesystem>

#include "common/base/byte_size.h"
#include "common/base/file.h"

namespace gorgeous::db {

std::optional<std::uint64_t> FreeBytes(const std::string& directory) {
  struct statvfs disk {};
  if (statvfs(directory.c_str(), &disk) != 0 || disk.f_blocks == 0) return std::nullopt;
  return std::uint64_t{disk.f_bavail} * disk.f_frsize;
}

Status CheckFree(const std::string& directory, std::uint64_t needed_bytes) {
  if (FreeBytes(directory).value_or(needed_bytes) >= needed_bytes) return {};
  return Error(Code::kDiskFull, "the disk of {} is full: less than {} is free", directory,
               FormatByteSize(needed_bytes));
}

ReserveRelease::ReserveRelease(std::string directory) : directory_(std::move(directory)) {
  std::error_code ignored;  // There is none at first.
  std::filesystem::resize_file(path(), 0, ignored);
}

ReserveRelease::~ReserveRelease() {
  // For the small files that a server writes as it starts.
  constexpr std::uint64_t kSpareBytes = 64 << 10;
  const std::uint64_t free_bytes = FreeBytes(directory_).value_or(0);
  const Result<File> file = File::Open(path(), O_WRONLY | O_CREAT);
  if (!file.ok() || free_bytes <= kSpareBytes) return;
  // A file system that cannot do this has no way to hold room.
  fallocate(file->descriptor(), 0, 0,
            static_cast<off_t>(std::min(kReserveBytes, free_bytes - kSpareBytes)));
}

}  // namespace gorgeous::db
