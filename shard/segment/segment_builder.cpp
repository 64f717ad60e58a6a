#include "shard/segment/segment_builder.h"

#include <algorithm>
#include <cmath>
#include <filesystem>

#include "common/process/crash_point.h"
#include "shard/segment/external_sorter.h"

namespace gorgeous::segment {
namespace {

// Where the steps of a build begin, as shares of its time.
constexpr double kIndexingBegins = 0.01;
constexpr double kRecordingBegins = 0.95;
constexpr std::uint64_t kRowsPerReport = 4096;

// Gives each row the rank of its key as its id. Rows with equal keys get equal ids, of which the
// index keeps the last.
Status RankKeys(StagedRows& rows, const std::string& folder, const Progress& progress) {
  ExternalSorter sorter(folder);
  RETURN_IF_ERROR(rows.ScanKeys([&](std::uint64_t row, std::string_view key, auto) -> Status {
    if (row % kRowsPerReport == 0)
      RETURN_IF_ERROR(progress(static_cast<double>(row) / static_cast<double>(rows.rows())));
    return sorter.Add(key, BigEndian(row, sizeof(row)));
  }));
  std::vector<std::int64_t> ranks(rows.rows());
  std::int64_t rank = -1;
  std::string last;
  RETURN_IF_ERROR(std::move(sorter).Finish([&](std::string_view key, std::string_view row) {
    if (rank < 0 || key != last) ++rank;
    last = key;
    ranks[FromBigEndian(row)] = rank;
    return Status();
  }));
  return rows.file().ReplaceIds(0, ranks);
}

// Finds the staged row that each vertex of the new index was made from.
class RowFinder {
 public:
  static Result<RowFinder> Of(StagedRows& rows, bool with_details) {
    RowFinder finder;
    std::vector<std::int64_t> ids;
    finder.entries_.reserve(rows.rows());
    for (std::uint64_t first = 0; first < rows.rows(); first += kRowsPerReport) {
      ids.resize(std::min(kRowsPerReport, rows.rows() - first));
      RETURN_IF_ERROR(rows.file().ReadIds(first, ids));
      for (const std::int64_t id : ids)
        finder.entries_.push_back({id, static_cast<std::uint32_t>(finder.entries_.size())});
    }
    if (with_details) {
      RETURN_IF_ERROR(rows.ScanKeys([&](std::uint64_t row, std::string_view key, auto payload) {
        Entry& entry = finder.entries_[row];
        entry.payload_bytes = payload.size_bytes;
        entry.payload_offset = payload.offset_bytes;
        entry.key_bytes = key.size();
        return Status();
      }));
    }
    std::size_t comparisons = 0;
    std::ranges::sort(finder.entries_, [&](const Entry& a, const Entry& b) {
      if (++comparisons % 1024 == 0) OfferCore();
      return a.id != b.id ? a.id < b.id : a.row > b.row;
    });
    return finder;
  }

  // Returns the last row that has the id.
  Result<StagedRows::Handle> Find(std::int64_t id) const {
    const auto found = std::ranges::lower_bound(entries_, id, {}, &Entry::id);
    if (found != entries_.end() && found->id == id) return HandleAt(found - entries_.begin());
    return Status(Code::kCorruption, "the new segment's ids are not those of its rows");
  }

  // Returns any row, by its place in the order of ids.
  StagedRows::Handle HandleAt(std::size_t place) const {
    const Entry& entry = entries_[place];
    return {entry.row,
            {entry.payload_offset, entry.payload_bytes},
            static_cast<std::uint32_t>(entry.key_bytes)};
  }

 private:
  // It is packed into 24 bytes, since there is one for every row in memory.
  struct Entry {
    std::int64_t id;
    std::uint32_t row;
    std::uint32_t payload_bytes;
    std::uint64_t payload_offset : 52;
    std::uint64_t key_bytes : 12;
  };
  static_assert(kMaxIdBytes < 1 << 12);

  std::vector<Entry> entries_;
};

// Takes payloads from all over the segment.
Result<std::vector<std::string>> SamplePayloads(const StagedRows& rows, const RowFinder& finder) {
  constexpr std::uint64_t kMaxSamples = 2048;
  constexpr std::uint64_t kLargePrime = 2654435761;
  std::vector<std::string> samples;
  std::uint64_t bytes = 0;
  for (std::uint64_t i = 0;
       i < std::min(kMaxSamples, rows.rows()) && bytes < kDictionarySampleBytes; ++i) {
    ASSIGN_OR_RETURN(Point point, rows.ReadDetails(finder.HandleAt(i * kLargePrime % rows.rows())));
    bytes += samples.emplace_back(std::move(point.payload)).size();
  }
  return samples;
}

Result<BuiltSegment> RecordPoints(StagedRows& rows, const BuildOptions& options,
                                  const SegmentPaths& paths, std::int64_t origin) {
  // The index is not loaded, since its memory together with this step's could pass the build's
  // limit.
  ASSIGN_OR_RETURN(const std::shared_ptr<const Segment> index, Segment::OpenBlocks(paths.index));
  const Schema& schema = rows.schema();
  const std::uint64_t budget_bytes = options.budget.BytesFor(schema.space, index->info().rows);
  const PointFileInfo info{origin, index->info().rows, schema.id_type, rows.has_payloads(),
                           budget_bytes - std::min(budget_bytes, index->memory().budget_bytes)};
  ASSIGN_OR_RETURN(const RowFinder finder, RowFinder::Of(rows, info.has_rows_table()));
  std::vector<std::string> samples;
  if (info.has_payloads) {
    ASSIGN_OR_RETURN(samples, SamplePayloads(rows, finder));
  }
  BuiltSegment built{info.rows, std::vector(rows.rows(), kReplacedRow)};
  const std::size_t vector_bytes = schema.space.vector_bytes();
  const auto produce = [&](const RowSink& sink) {
    return index->Scan([&](std::uint32_t vertex, std::span<const std::int64_t> ids,
                           std::span<const std::byte> vectors) -> Status {
      const auto* vector = reinterpret_cast<const char*>(vectors.data());
      for (const std::int64_t id : ids) {
        ASSIGN_OR_RETURN(const StagedRows::Handle handle, finder.Find(id));
        built.vertex_of_row[handle.row] = vertex++;
        ASSIGN_OR_RETURN(const Point point, info.has_rows_table() ? rows.ReadDetails(handle)
                                                                  : Point{.key = KeyOfNumber(id)});
        RETURN_IF_ERROR(sink(point.key, {vector, vector_bytes}, point.payload));
        vector += vector_bytes;
      }
      return {};
    });
  };
  RETURN_IF_ERROR(WritePointFile(paths.points, info, samples, produce,
                                 Reporting(options, "recording ids", kRecordingBegins, 1)));
  return built;
}

}  // namespace

std::uint32_t ReservedBytesPerRow(IdType id_type, bool has_payloads) {
  // The id filter takes a byte and a half, and fences one byte for every 200 that are stored. With
  // payloads that comes to about 8, and as much again goes to field indexes and filters' results.
  if (has_payloads) return 16;
  return id_type == IdType::kString ? 3 : 2;
}

Progress Reporting(const BuildOptions& options, const char* step, double from, double to) {
  return [&options, step, from, to](double done) {
    return ReportProgress(options, step, std::lerp(from, to, done));
  };
}

Result<BuiltSegment> BuildSegmentFiles(StagedRows& rows, const BuildOptions& options,
                                       const SegmentPaths& paths, std::int64_t origin) {
  if (rows.schema().id_type == IdType::kString) {
    RETURN_IF_ERROR(RankKeys(rows, std::filesystem::absolute(paths.index).parent_path(),
                             Reporting(options, "sorting ids", 0, kIndexingBegins)));
  }
  BuildOptions indexing = options;
  indexing.reserved_bytes_per_row = ReservedBytesPerRow(rows.schema().id_type, rows.has_payloads());
  indexing.progress = [&](std::string_view step, double done) {
    if (done > 0.5) CrashPoint("node-building");
    return !options.progress ||
           options.progress(step, std::lerp(kIndexingBegins, kRecordingBegins, done));
  };
  RETURN_IF_ERROR(BuildSegment(rows.file(), indexing, paths.index));
  CrashPoint("node-segment-written");
  ASSIGN_OR_RETURN(BuiltSegment built, RecordPoints(rows, options, paths, origin));
  CrashPoint("node-ids-recorded");
  return built;
}

}  // namespace gorgeous::segment
