#include "shard/store/part_builder.h"

#include <algorithm>

#include "common/db/file_copy.h"
#include "common/process/crash_point.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"
#include "shard/store/disk_footprint.h"
#include "shard/store/segment_records.h"

namespace gorgeous::store {
namespace {

using SegmentPtr = std::shared_ptr<const StoredSegment>;

// Up to this many rows, a build with ample memory does not compare quantizers.
constexpr std::uint64_t kMostRowsOfSmallBuild = 1 << 15;

// Lets work that takes a Deadline be cancelled as a build is.
class BuildCancellation final : public Cancellation::Source {
 public:
  explicit BuildCancellation(segment::Progress progress) : progress_(std::move(progress)) {}
  bool cancelled() const override { return !progress_(1).ok(); }

 private:
  const segment::Progress progress_;
};

Status IndexFields(const StoredSegment& made, const std::vector<points::FieldPath>& fields,
                   const BuildOptions& options) {
  if (!made.entry().has_payloads) return {};
  const Deadline until_cancelled(Clock::time_point::max(),
                                 Cancellation(std::make_shared<BuildCancellation>(
                                     segment::Reporting(options, "indexing fields", 1, 1))));
  Status indexed = made.field_indexes().Index(fields, until_cancelled);
  if (indexed.code() != Code::kDeadlineExceeded) return indexed;
  return {Code::kCancelled, "the build was cancelled"};
}

// Checks that a point can be read back from a new segment, before its source is thrown away.
Status VerifyPoint(const StoredSegment& made, IdType id_type, const Point& point) {
  ASSIGN_OR_RETURN(const std::optional<KeyEntry> row, made.Find(HashedKey(point.key)));
  if (row) {
    ASSIGN_OR_RETURN(const std::string vector, made.ReadVector(row->vertex));
    ASSIGN_OR_RETURN(const std::string payload, made.PayloadOf(point.key, row->vertex));
    if (vector == point.vector && payload == point.payload) return {};
  }
  return Error(Code::kCorruption, "the new segment does not return the point with id {}",
               DescribeKey(id_type, point.key));
}

// Runs `make` with a new segment's id, and with options whose progress also stops on a full disk.
Result<SegmentPtr> MakeSegment(
    Storage& storage, const BuildOptions& options,
    const std::function<Result<SegmentPtr>(std::int64_t id, const BuildOptions&)>& make) {
  Status free_space;
  BuildOptions guarded = options;
  guarded.progress = [&](std::string_view step, double done) {
    if (free_space.ok()) free_space = storage.database().CheckFreeSpace(0);
    return free_space.ok() && (!options.progress || options.progress(step, done));
  };
  const std::int64_t id = RandomId();
  Result<SegmentPtr> made = make(id, guarded);
  if (made.ok()) return made;
  storage.RetireAtOnce(id);
  return free_space.ok() ? made.status() : free_space;
}

// Writes a point file from the row table of a segment of release 0.1.0.
Status ConvertRowTable(const Storage& storage, IdType id_type, const StoredSegment& old,
                       const std::string& path, const BuildOptions& options) {
  const SegmentEntry& entry = old.entry();
  RETURN_IF_ERROR(
      CheckFreeSpaceToBuild(storage, storage.database().ApproximateBytes(SegmentPrefix(entry.id))));
  std::vector<std::string> samples;
  std::uint64_t sample_bytes = 0;
  std::string cursor;
  RETURN_IF_ERROR(old.ScanPayloads(cursor, [&](std::uint32_t, std::string_view payload) {
    sample_bytes += sizeof(std::string) + samples.emplace_back(payload).size();
    return sample_bytes < segment::kDictionarySampleBytes;
  }));
  const segment::PointFileInfo info{entry.origin, entry.rows, id_type, entry.has_payloads,
                                    PointsBudgetOfOldSegment(entry, *old.index())};
  const auto produce = [&](const segment::RowSink& sink) {
    return old.ScanRows(
        RowSet::All(static_cast<std::uint32_t>(entry.rows)),
        [&](const StoredSegment::Row& row) { return sink(row.key, row.vector, row.payload); });
  };
  RETURN_IF_ERROR(WritePointFile(path, info, samples, produce,
                                 segment::Reporting(options, "recording ids", 0, 1)));
  CrashPoint("node-converted");
  return {};
}

}  // namespace

Result<BuiltPart> BuildPart(Storage& storage, StagedRows rows, const BuildOptions& options,
                            const std::vector<points::FieldPath>& fields) {
  RETURN_IF_ERROR(CheckFreeSpaceToBuild(storage, BytesToIndex(rows)));
  BuiltPart built;
  const auto make = [&](std::int64_t id, const BuildOptions& guarded) -> Result<SegmentPtr> {
    ASSIGN_OR_RETURN(segment::BuiltSegment files,
                     BuildSegmentFiles(rows, guarded, storage.SegmentPaths(id), id));
    built.vertex_of_row = std::move(files.vertex_of_row);
    ReleaseFreeMemory();
    ASSIGN_OR_RETURN(SegmentPtr made,
                     StoredSegment::Open(storage, rows.schema(),
                                         {id, files.rows, rows.has_payloads(), id, true}));
    // It is the last row, since no other can have replaced that one.
    ASSIGN_OR_RETURN(const Point last, rows.ReadLast());
    RETURN_IF_ERROR(VerifyPoint(*made, rows.schema().id_type, last));
    RETURN_IF_ERROR(IndexFields(*made, fields, guarded));
    return made;
  };
  ASSIGN_OR_RETURN(built.part.segment, MakeSegment(storage, options, make));
  built.part.live = std::make_shared<RowSet>(
      RowSet::All(static_cast<std::uint32_t>(built.part.segment->entry().rows)));
  return built;
}

Result<Part> ClonePart(Storage& storage, const Schema& schema, const Part& source,
                       const BuildOptions& options) {
  const auto make = [&](std::int64_t id, const BuildOptions& guarded) -> Result<SegmentPtr> {
    const segment::SegmentPaths from = storage.SegmentPaths(source.id());
    const segment::SegmentPaths to = storage.SegmentPaths(id);
    RETURN_IF_ERROR(db::LinkOrCopy(from.index, to.index));
    SegmentEntry entry = source.segment->entry();
    RETURN_IF_ERROR(
        std::exchange(entry.has_point_file, true)
            ? db::LinkOrCopy(from.points, to.points)
            : ConvertRowTable(storage, schema.id_type, *source.segment, to.points, guarded));
    // There may be no field indexes, and if they cannot be had the next filter makes them again.
    static_cast<void>(db::LinkOrCopy(from.fields, to.fields));
    RETURN_IF_ERROR(SyncDirectory(storage.segment_folder()));
    entry.id = id;
    return StoredSegment::Open(storage, schema, entry);
  };
  ASSIGN_OR_RETURN(SegmentPtr made, MakeSegment(storage, options, make));
  return Part{std::move(made), source.live};
}

BuildOptions OptionsToJoin(const View& view, std::uint64_t rows, BuildOptions limits) {
  BuildOptions options = std::move(limits);
  const Space& space = view.schema.space;
  options.budget = view.budget;
  if (options.budget.bytes > 0) {
    const double share = static_cast<double>(rows) /
                         static_cast<double>(std::max({rows, view.points(), std::uint64_t{1}}));
    options.budget.bytes =
        std::max(static_cast<std::uint64_t>(share * static_cast<double>(options.budget.bytes)),
                 rows * MinimumBytesPerRow(space));
  }
  // Trying product quantization would be half the work of a small build, and with this much memory
  // it loses anyway.
  const std::uint64_t ample_bytes = rows * (space.dimension / 2 + 16);
  if (rows <= kMostRowsOfSmallBuild && options.budget.BytesFor(space, rows) >= ample_bytes) {
    options.tuning.quantizer = QuantizerKind::kRotated;
  }
  if (!view.parts.empty()) options.quantizer_from = view.parts.front().segment->index();
  return options;
}

}  // namespace gorgeous::store
