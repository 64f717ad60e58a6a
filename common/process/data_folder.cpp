#include "common/process/data_folder.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "common/base/folder.h"

namespace gorgeous {

Result<DataFolder> DataFolder::Lock(const std::string& path) {
  std::error_code error;
  std::filesystem::create_directories(path, error);
  if (error) return SystemError(error.value(), "cannot create the data folder " + path);
  Result<File> opened = File::Open(path + "/lock", O_RDWR | O_CREAT);
  RETURN_IF_ERROR(opened.status().In("cannot write in the data folder"));
  File lock = *std::move(opened);
  if (flock(lock.descriptor(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return SystemError(errno, "cannot lock " + lock.path());
    return Error(Code::kFailedPrecondition,
                 "the data folder {} is locked by another server: stop it, or use another folder",
                 path);
  }
  unlink((path + "/address").c_str());
  return DataFolder(path, std::move(lock));
}

Result<DataFolder> DataFolder::LockFirstFree(const std::string& path) {
  constexpr int kMaxSharers = 256;
  for (int slot = 0; slot < kMaxSharers; ++slot) {
    Result<DataFolder> folder = Lock(fmt::format("{}/{}", path, slot));
    if (folder.status().code() != Code::kFailedPrecondition) return folder;
  }
  return Error(Code::kLimitExceeded, "{} servers already share {}", kMaxSharers, path);
}

Status DataFolder::PublishAddress(const std::string& address) const {
  return ReplaceFile(path_ + "/address", address + "\n");
}

}  // namespace gorgeous
