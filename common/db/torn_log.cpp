#include "common/db/torn_log.h"

#include <fcntl.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <vector>

#include "common/base/file.h"
#include "common/base/folder.h"

namespace gorgeous::db {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t kSectorBytes = 512;

// Returns the offset from which all sectors up to `end` hold only zeros.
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

bool OpensWithoutUnwrittenTail(const std::string& directory, const Ledger& ledger,
                               const std::function<Status()>& open) {
  const Result<std::vector<fs::path>> paths = ListFolder(directory);
  if (!paths.ok()) return false;
  std::map<fs::path, std::uint64_t> sizes_before;
  std::error_code error;
  for (const fs::path& path : *paths) {
    // After RocksDB has begun a new log, the one before may still have unsynced writes too.
    if (!Ledger::Covers(path.filename().native())) continue;
    const std::uint64_t size = fs::file_size(path, error);
    const Result<File> file = File::Open(path, O_RDONLY);
    if (error || !file.ok()) continue;
    const Result<std::uint64_t> written = StartOfZeroSectors(*file, size);
    if (!written.ok() || *written == size) continue;
    sizes_before[path] = size;
    fs::resize_file(path, std::max(*written, ledger.SyncedBytes(path.filename())), error);
  }
  if (!sizes_before.empty() && open().ok()) return true;
  for (const auto& [path, size] : sizes_before) fs::resize_file(path, size, error);
  return false;
}

}  // namespace gorgeous::db
