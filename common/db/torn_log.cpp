#include "common/db/torn_log.h"

#include <fcntl.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <vector>

#include "common/base/file.h"

namespace gorgeous::db {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t kSectorBytes = 512;

// After RocksDB has begun a new log, the one before may still have unsynced writes too.
std::vector<fs::path> AppendedFiles(const std::string& directory) {
  std::vector<fs::path> files;
  std::error_code error;
  for (fs::directory_iterator it(directory, error); !error && it != fs::directory_iterator();
       it.increment(error)) {
    const fs::path& path = it->path();
    if (path.extension() == ".log" || path.filename().native().starts_with("MANIFEST-")) {
      files.push_back(path);
    }
  }
  return files;
}

// Where the sectors begin that hold only zeros, up to the end.
Result<std::uint64_t> StartOfZeroSectors(const File& file, std::uint64_t end) {
  std::vector<std::byte> sector;
  while (end > 0) {
    const std::uint64_t start = (end - 1) / kSectorBytes * kSectorBytes;
    sector.resize(end - start);
    RETURN_IF_ERROR(file.Read(start, sector));
    if (std::ranges::count(sector, std::byte{0}) != std::ssize(sector)) break;
    end = start;
  }
  return end;
}

}  // namespace

bool OpensWithoutUnwrittenTail(const std::string& directory, const std::function<Status()>& open) {
  std::map<fs::path, std::uint64_t> sizes_before;
  std::error_code error;
  for (const fs::path& path : AppendedFiles(directory)) {
    const std::uint64_t size = fs::file_size(path, error);
    const Result<File> file = File::Open(path, O_RDONLY);
    if (error || !file.ok()) continue;
    const Result<std::uint64_t> written = StartOfZeroSectors(*file, size);
    if (!written.ok() || *written == size) continue;
    sizes_before[path] = size;
    fs::resize_file(path, *written, error);
  }
  if (!sizes_before.empty() && open().ok()) return true;
  for (const auto& [path, size] : sizes_before) fs::resize_file(path, size, error);
  return false;
}

}  // namespace gorgeous::db
