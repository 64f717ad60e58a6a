#include "common/db/torn_log.h"

#include <fcntl.h>

#include <algorithm>
#include <filesystem>
#include <vector>

#include "common/base/file.h"

namespace gorgeous::db {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t kSectorBytes = 512;
// No record of ours ends in this many, so the zeros cannot be a damaged write's own.
constexpr std::uint64_t kLeastZeros = 32;

fs::path NewestLog(const std::string& directory) {
  const auto age = [](const fs::path& path) { return std::pair(path.native().size(), path); };
  fs::path newest;
  std::error_code error;
  for (fs::directory_iterator it(directory, error); !error && it != fs::directory_iterator();
       it.increment(error)) {
    if (it->path().extension() == ".log" && age(it->path()) > age(newest)) newest = it->path();
  }
  return newest;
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
  const fs::path log = NewestLog(directory);
  std::error_code error;
  const std::uint64_t size = fs::file_size(log, error);
  const Result<File> file = File::Open(log, O_RDONLY);
  if (error || !file.ok()) return false;
  const Result<std::uint64_t> written = StartOfZeroSectors(*file, size);
  if (!written.ok() || size - *written < kLeastZeros) return false;
  fs::resize_file(log, *written, error);
  if (open().ok()) return true;
  fs::resize_file(log, size, error);
  return false;
}

}  // namespace gorgeous::db
