#include "common/db/file_copy.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <vector>

#include "common/base/file.h"
#include "common/db/database.h"
#include "common/db/free_space.h"

namespace gorgeous::db {

Status CopyStart(const std::string& from, const std::string& to, std::uint64_t size_bytes) {
  constexpr std::uint64_t kStepBytes = 1 << 20;
  // A copy must not take the last of the free space, which writes need.
  RETURN_IF_ERROR(CheckFree(std::filesystem::path(to).parent_path(), kMinFreeBytes + size_bytes));
  ASSIGN_OR_RETURN(const File source, File::Open(from, O_RDONLY));
  ASSIGN_OR_RETURN(const File target, File::Open(to, O_WRONLY | O_CREAT | O_EXCL));
  std::vector<std::byte> bytes;
  for (std::uint64_t at = 0; at < size_bytes; at += kStepBytes) {
    bytes.resize(std::min(kStepBytes, size_bytes - at));
    RETURN_IF_ERROR(source.Read(at, bytes));
    RETURN_IF_ERROR(target.Write(at, bytes));
  }
  return target.Sync();
}

Status LinkOrCopy(const std::string& from, const std::string& to) {
  if (link(from.c_str(), to.c_str()) == 0) return {};
  std::error_code error;
  const std::uint64_t size_bytes = std::filesystem::file_size(from, error);
  return error ? SystemError(error.value(), "cannot read " + from)
               : CopyStart(from, to, size_bytes);
}

}  // namespace gorgeous::db
