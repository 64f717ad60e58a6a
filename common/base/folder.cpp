#include "common/base/folder.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <set>

#include "common/base/file.h"

namespace gorgeous {

namespace fs = std::filesystem;

Result<std::vector<fs::path>> ListFolder(const std::string& folder) {
  std::vector<fs::path> paths;
  std::error_code error;
  for (fs::directory_iterator it(folder, error); !error && it != fs::directory_iterator();
       it.increment(error)) {
    paths.push_back(it->path());
  }
  if (error) return SystemError(error.value(), "cannot list " + folder);
  return paths;
}

bool PathExists(const std::string& path) {
  std::error_code error;
  // A path that cannot be examined must not be taken for a missing one.
  return fs::exists(path, error) || error;
}

std::uint64_t BytesOnDisk(const std::string& folder) {
  constexpr std::uint64_t kBytesPerBlock = 512;
  std::set<std::pair<dev_t, ino_t>> seen;
  std::uint64_t bytes = 0;
  // The dot follows a symbolic link that `folder` itself may be. Those inside it are not followed.
  for (std::vector<fs::path> paths = {folder + "/."}; !paths.empty();) {
    const fs::path path = std::move(paths.back());
    paths.pop_back();
    struct stat facts = {};
    if (lstat(path.c_str(), &facts) != 0 || !seen.emplace(facts.st_dev, facts.st_ino).second)
      continue;
    bytes += facts.st_blocks * kBytesPerBlock;
    if (!S_ISDIR(facts.st_mode)) continue;
    if (const auto entries = ListFolder(path); entries.ok())
      paths.insert(paths.end(), entries->begin(), entries->end());
  }
  return bytes;
}

Status Rename(const std::string& from, const std::string& to) {
  std::error_code error;
  fs::rename(from, to, error);
  if (error) return SystemError(error.value(), fmt::format("cannot rename {} to {}", from, to));
  const fs::path old_folder = fs::absolute(from, error).parent_path();
  const fs::path new_folder = fs::absolute(to, error).parent_path();
  RETURN_IF_ERROR(SyncDirectory(new_folder));
  return old_folder == new_folder ? Status() : SyncDirectory(old_folder);
}

Status ReplaceFile(const std::string& path, std::string_view bytes) {
  ASSIGN_OR_RETURN(const File draft, File::Open(path + ".new", O_WRONLY | O_CREAT | O_TRUNC));
  RETURN_IF_ERROR(draft.Write(0, std::as_bytes(std::span(bytes))));
  RETURN_IF_ERROR(draft.Sync());
  return Rename(draft.path(), path);
}

Status MakeFolder(const std::string& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  return error ? SystemError(error.value(), "cannot create " + folder) : Status();
}

Status RemoveFolder(const std::string& folder) {
  std::error_code error;
  fs::remove_all(folder, error);
  return error ? SystemError(error.value(), "cannot remove " + folder) : Status();
}

}  // namespace gorgeous
