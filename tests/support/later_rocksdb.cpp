#include "tests/support/later_rocksdb.h"

#include <filesystem>
#include <fstream>
#include <sstream>
#include <stdexcept>

namespace gorgeous::test {

void GiveTablesALaterFormat(const std::string& folder) {
  // The footer less its first byte and its magic number: the extended magic number, 36 bytes of
  // other fields, and the format.
  std::string fields("\x3e\x00\x7a\x00", 4);
  fields.resize(44);
  fields[40] = 60;
  bool found = false;
  for (const std::filesystem::path& path : std::filesystem::recursive_directory_iterator(folder)) {
    if (path.extension() != ".sst") continue;
    std::fstream(path, std::ios::in | std::ios::out).seekp(-52, std::ios::end) << fields;
    found = true;
  }
  if (!found) throw std::runtime_error(folder + " has no table");
}

std::map<std::string, std::string> FilesUnder(const std::string& folder) {
  std::map<std::string, std::string> files;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(folder)) {
    if (!entry.is_regular_file()) continue;
    std::ostringstream bytes;
    bytes << std::ifstream(entry.path()).rdbuf();
    files[entry.path()] = std::move(bytes).str();
  }
  return files;
}

}  // namespace gorgeous::test
