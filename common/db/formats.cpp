#include "common/db/formats.h"

#include <fcntl.h>
#include <rocksdb/version.h>

#include <algorithm>
#include <array>
#include <optional>

#include "common/base/file.h"
#include "common/base/folder.h"

namespace gorgeous::db {
namespace {

constexpr std::uint32_t kWrittenTableFormat = 5;
// Format 6 came with RocksDB 8.6.
constexpr std::uint32_t kLatestReadableTableFormat =
    ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR >= 806 ? 6 : 5;

// The last bytes of a table of format 6 or later, little-endian. Earlier formats have no extended
// magic number, so damage to their `format` does not make them look like this.
struct [[gnu::packed]] LaterTableFooter {
  static constexpr std::uint32_t kExtendedMagic = 0x007a003e;
  static constexpr std::uint64_t kMagic = 0x88e241b785f4cff7;

  std::uint32_t extended_magic;
  std::array<std::byte, 36> other_fields;
  std::uint32_t format;
  std::uint64_t magic;
};
static_assert(sizeof(LaterTableFooter) == 52);

// Returns nothing for an earlier format, and for a file that cannot be read, which is for RocksDB
// to report.
std::optional<std::uint32_t> LaterTableFormatOf(const std::string& path) {
  const Result<File> file = File::Open(path, O_RDONLY);
  if (!file.ok()) return {};
  const Result<std::uint64_t> size = file->Size();
  LaterTableFooter footer{};
  if (!size.ok() || *size < sizeof(footer) ||
      !file->Read(*size - sizeof(footer), std::as_writable_bytes(std::span(&footer, 1))).ok() ||
      footer.magic != LaterTableFooter::kMagic ||
      footer.extended_magic != LaterTableFooter::kExtendedMagic) {
    return {};
  }
  return std::uint32_t{footer.format};
}

Status LaterFormat(const std::string& directory, std::string_view finding) {
  return Error(Code::kFailedPrecondition,
               "{} was written by a later RocksDB than this program's {}.{} ({}). It is not "
               "damaged, and nothing was changed: run a build on the RocksDB that wrote it",
               directory, ROCKSDB_MAJOR, ROCKSDB_MINOR, finding);
}

}  // namespace

void PinFormats(rocksdb::Options& options, rocksdb::BlockBasedTableOptions& table) {
  table.format_version = kWrittenTableFormat;
  table.checksum = rocksdb::kXXH3;
  table.index_type = rocksdb::BlockBasedTableOptions::kBinarySearch;
  table.data_block_index_type = rocksdb::BlockBasedTableOptions::kDataBlockBinarySearch;
  options.compression = rocksdb::kSnappyCompression;
  options.wal_compression = rocksdb::kNoCompression;
  options.recycle_log_file_num = 0;
  options.track_and_verify_wals_in_manifest = false;
  options.enable_blob_files = false;
}

Status CheckTableFormats(const std::string& directory) {
  ASSIGN_OR_RETURN(const std::vector<std::filesystem::path> paths, ListFolder(directory));
  for (const std::filesystem::path& path : paths) {
    if (path.extension() != ".sst") continue;
    const std::uint32_t format = LaterTableFormatOf(path).value_or(kWrittenTableFormat);
    if (format <= kLatestReadableTableFormat) continue;
    return LaterFormat(directory,
                       fmt::format("{} has table format {}", path.filename().string(), format));
  }
  return {};
}

Status CheckRecordFormats(const std::string& directory, const rocksdb::Status& opened) {
  // RocksDB tells these from other corruption only by its words.
  constexpr std::array kSigns = {"unknown tag", "custom field not supported", "unknown record type",
                                 "unknown WriteBatch tag"};
  const std::string message = opened.ToString();
  const auto shows = [&](const char* sign) { return message.find(sign) != std::string::npos; };
  if (!opened.IsCorruption() || std::ranges::none_of(kSigns, shows)) return {};
  return LaterFormat(directory, opened.getState());
}

}  // namespace gorgeous::db
