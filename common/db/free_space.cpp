#include "common/db/free_space.h"

#include <fcntl.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <filesystem>
#include <vector>

#include "common/base/byte_size.h"
#include "common/base/file.h"

namespace gorgeous::db {

std::optional<std::uint64_t> FreeBytes(const std::string& directory) {
  struct statvfs disk {};
  if (statvfs(directory.c_str(), &disk) != 0 || disk.f_blocks == 0) return std::nullopt;
  constexpr std::uint64_t kLeastInodes = 16;
  if (disk.f_files > 0 && disk.f_favail < kLeastInodes) return 0;
  return std::uint64_t{disk.f_bavail} * disk.f_frsize;
}

Status CheckFree(const std::string& directory, std::uint64_t needed_bytes) {
  if (FreeBytes(directory).value_or(needed_bytes) >= needed_bytes) return {};
  return Error(Code::kDiskFull, "the disk of {} is full: less than {} is free", directory,
               FormatByteSize(needed_bytes));
}

Status TryWriting(const std::string& directory, std::uint64_t bytes) {
  ASSIGN_OR_RETURN(const File file, File::Scratch(directory));
  RETURN_IF_ERROR(file.Write(0, std::vector<std::byte>(bytes)));
  return file.Sync();
}

ReserveRelease::ReserveRelease(std::string directory) : directory_(std::move(directory)) {
  std::error_code ignored;  // A new database has no such file yet.
  std::filesystem::resize_file(path(), 0, ignored);
}

ReserveRelease::~ReserveRelease() {
  // This much stays free for the small files that a server writes as it starts.
  constexpr std::uint64_t kSpareBytes = 64 << 10;
  const std::uint64_t free_bytes = FreeBytes(directory_).value_or(0);
  const Result<File> file = File::Open(path(), O_WRONLY | O_CREAT);
  if (!file.ok() || free_bytes <= kSpareBytes) return;
  // A failure is ignored: a file system without fallocate has no way to reserve space.
  fallocate(file->descriptor(), 0, 0,
            static_cast<off_t>(std::min(kReserveBytes, free_bytes - kSpareBytes)));
}

}  // namespace gorgeous::db
