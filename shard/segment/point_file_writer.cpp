#include "shard/segment/point_file_writer.h"

#include <filesystem>

#include "common/base/background.h"
#include "shard/segment/components.h"
#include "shard/segment/external_sorter.h"

namespace gorgeous::segment {
namespace {

constexpr double kRowsShareOfWork = 0.8;
// Progress is reported, and so a full disk noticed, after about this much of the rows.
constexpr std::uint64_t kBytesPerReport = 256 << 10;
constexpr std::uint64_t kReportBytesPerRow = 64;

std::string Varints(std::initializer_list<std::uint64_t> numbers) {
  std::string bytes;
  for (const std::uint64_t number : numbers) PutVarint(number, bytes);
  return bytes;
}

std::string Encoded(const TableLayout& layout) {
  std::string bytes;
  layout.Encode(bytes);
  return bytes;
}

class PointFileWriter {
 public:
  PointFileWriter(PagedFileWriter& out, const PointFileInfo& info, PayloadCompressor compressor,
                  const std::string& folder, const Progress& progress)
      : out_(out),
        info_(info),
        progress_(progress),
        compressor_(std::move(compressor)),
        rows_(out),
        keys_(folder),
        filter_(IdFilter::ForKeys(info.rows)) {}

  Status AddRow(std::string_view key, std::string_view vector, std::string_view payload) {
    const std::string vertex = BigEndian(added_, kVertexBytes);
    RETURN_IF_ERROR(Report(kRowsShareOfWork * Share(added_++), key.size() + payload.size()));
    plain_bytes_ += key.size() + payload.size();
    if (info_.has_rows_table()) {
      value_.clear();
      if (info_.id_type == IdType::kString) PutString(key, value_);
      compressor_.Compress(payload, value_);
      rows_.Add(vertex, value_);
    }
    filter_.Add(HashedKey(key).hash);
    return keys_.Add(key, vertex + BigEndian(FingerprintOf(vector, payload), kVertexBytes));
  }

  // Writes what follows the rows, and returns the directory.
  Result<std::string> Finish(std::string_view dictionary) && {
    if (added_ != info_.rows) {
      return Error(Code::kCorruption, "a segment of {} rows has {} ids", info_.rows, added_);
    }
    const TableLayout rows = std::move(rows_).Finish();
    TableWriter keys(out_);
    std::uint64_t written = 0;
    RETURN_IF_ERROR(std::move(keys_).Finish([&](std::string_view key, std::string_view value) {
      keys.Add(key, value);
      return Report(kRowsShareOfWork + (1 - kRowsShareOfWork) * Share(written++), key.size());
    }));
    const TableLayout keys_layout = std::move(keys).Finish();
    const std::uint64_t filter_offset = out_.position();
    const std::span<const std::uint64_t> words = filter_.words();
    out_.Append({reinterpret_cast<const char*>(words.data()), words.size_bytes()});

    std::string directory;
    PutComponent(
        Component::kSummary,
        Varints({static_cast<std::uint64_t>(info_.origin), info_.rows,
                 static_cast<std::uint64_t>(info_.id_type),
                 static_cast<std::uint64_t>(info_.has_payloads), info_.budget_bytes, plain_bytes_}),
        directory);
    PutComponent(Component::kDictionary, dictionary, directory);
    PutComponent(Component::kIdFilter, Varints({filter_offset, words.size()}), directory);
    PutComponent(Component::kIdTable, Encoded(keys_layout), directory);
    PutComponent(Component::kRowTable, Encoded(rows), directory);
    return directory;
  }

 private:
  double Share(std::uint64_t rows) const {
    return static_cast<double>(rows) / static_cast<double>(info_.rows);
  }

  Status Report(double done, std::uint64_t bytes) {
    OfferCore();
    unreported_bytes_ += kReportBytesPerRow + bytes;
    if (unreported_bytes_ < kBytesPerReport) return {};
    unreported_bytes_ = 0;
    RETURN_IF_ERROR(out_.status());
    return progress_(done);
  }

  PagedFileWriter& out_;
  const PointFileInfo& info_;
  const Progress& progress_;
  PayloadCompressor compressor_;
  TableWriter rows_;
  ExternalSorter keys_;
  IdFilter filter_;
  std::uint64_t added_ = 0;
  std::uint64_t plain_bytes_ = 0;
  std::uint64_t unreported_bytes_ = kBytesPerReport;
  std::string value_;
};

}  // namespace

Status WritePointFile(const std::string& path, const PointFileInfo& info,
                      std::span<const std::string> samples,
                      const std::function<Status(const RowSink&)>& produce,
                      const Progress& progress) {
  const std::string folder = std::filesystem::absolute(path).parent_path();
  const std::string dictionary = LearnDictionary(samples, info.rows);
  ASSIGN_OR_RETURN(PayloadCompressor compressor, PayloadCompressor::Create(dictionary));
  ASSIGN_OR_RETURN(PagedFileWriter out, PagedFileWriter::Create(path, kPointFileMagic));
  PointFileWriter writer(out, info, std::move(compressor), folder, progress);
  RETURN_IF_ERROR(produce(std::bind_front(&PointFileWriter::AddRow, &writer)));
  ASSIGN_OR_RETURN(const std::string directory, std::move(writer).Finish(dictionary));
  RETURN_IF_ERROR(std::move(out).Finish(directory).status());
  return SyncDirectory(folder);
}

}  // namespace gorgeous::segment
