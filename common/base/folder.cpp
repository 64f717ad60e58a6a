#include "common/base/folder.h"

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

}  // namespace gorgeous
