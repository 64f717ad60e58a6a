#include "shard/store/stored_segment.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "common/base/background.h"
#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"

namespace gorgeous::store {
namespace {

// Where the steps of a build begin, as shares of its time.
constexpr double kIndexingBegins = 0.01;
constexpr double kRecordingBegins = 0.93;

// A segment with payloads keeps one of this many parts of its budget for filter columns.
constexpr std::uint64_t kBudgetParts = 10;
constexpr std::uint64_t kLeastColumnBytes = 256 << 10;

RowTable::Progress Reporting(const BuildOptions& options, std::string_view step, double from,
                             double to) {
  return [&options, step, from, to](double done) -> Status {
    if (!options.progress || options.progress(step, std::lerp(from, to, done))) return {};
    return {Code::kCancelled, "the build was cancelled"};
  };
}

// Writes the file and its table, and returns the number of rows.
Result<std::uint64_t> WriteFileAndTable(const std::string& path, const RowTable& table,
                                        StagedRows& rows, const BuildOptions& options) {
  const Space& space = rows.schema().space;
  const bool sorted = rows.has_payloads() || rows.schema().id_type == IdType::kString;
  BuildOptions indexing = options;
  if (sorted) {
    ASSIGN_OR_RETURN(const std::uint64_t distinct,
                     table.Sort(rows, Reporting(options, "sorting ids", 0, kIndexingBegins)));
    RETURN_IF_ERROR(Validate(options.budget, space, distinct));
    if (rows.has_payloads()) {
      const std::uint64_t bytes = options.budget.BytesFor(space, distinct);
      indexing.budget = {
          .bytes = std::max(bytes - bytes / kBudgetParts, distinct * MinimumBytesPerRow(space))};
    }
  }
  indexing.progress = [&](std::string_view step, double done) {
    if (done > 0.5) CrashPoint("node-building");
    return Reporting(options, step, kIndexingBegins, kRecordingBegins)(done).ok();
  };
  RETURN_IF_ERROR(BuildSegment(rows.file(), indexing, path));
  CrashPoint("node-segment-written");

  // The file is opened without loading its index, whose memory together with this step's could pass
  // the build's limit.
  ASSIGN_OR_RETURN(const std::shared_ptr<const Segment> blocks, Segment::OpenBlocks(path));
  const RowTable::Progress recording = Reporting(options, "recording ids", kRecordingBegins, 1);
  RETURN_IF_ERROR(sorted ? table.RecordSorted(*blocks, rows, recording)
                         : table.Record(*blocks, recording));
  CrashPoint("node-ids-recorded");
  ReleaseFreeMemory();
  return blocks->info().rows;
}

// Checks that a row can be read back through the new segment and its table, before the staged rows
// are thrown away. It uses the last row, since no other can have replaced that one.
Status VerifyLastRow(const StoredSegment& segment, StagedRows& rows) {
  std::int64_t id = 0;
  std::string written(rows.schema().space.vector_bytes(), '\0');
  RETURN_IF_ERROR(rows.file().ReadIds(rows.rows() - 1, {&id, 1}));
  RETURN_IF_ERROR(
      rows.file().ReadVectors(rows.rows() - 1, std::as_writable_bytes(std::span(written))));
  ASSIGN_OR_RETURN(const Point point, segment.Describe(id, false));
  ASSIGN_OR_RETURN(const std::optional<RowTable::Row> row, segment.Find(point.key));
  if (row) {
    ASSIGN_OR_RETURN(const std::string stored, segment.ReadVector(row->vertex));
    if (stored == written) return {};
  }
  return Error(Code::kCorruption, "the new segment does not return the point with id {}",
               DescribeKey(rows.schema().id_type, point.key));
}

}  // namespace

Result<std::shared_ptr<const StoredSegment>> StoredSegment::Open(const Storage& storage,
                                                                 const Schema& schema,
                                                                 const SegmentEntry& entry) {
  const std::string path = storage.SegmentPath(entry.id);
  const Result<std::shared_ptr<const Segment>> index = Segment::Open(path);
  if (index.status().code() == Code::kNotFound) {
    return Status(Code::kCorruption, index.status().message());
  }
  RETURN_IF_ERROR(index.status());
  if ((*index)->info().space != schema.space || (*index)->info().rows != entry.rows) {
    return Error(Code::kCorruption, "{} is not the segment that its manifest names", path);
  }
  return std::make_shared<const StoredSegment>(storage, schema.id_type, entry, *index);
}

Result<std::shared_ptr<const StoredSegment>> StoredSegment::Build(Storage& storage, StagedRows rows,
                                                                  const BuildOptions& options) {
  const std::int64_t id = RandomId();
  const auto build = [&]() -> Result<std::shared_ptr<const StoredSegment>> {
    ASSIGN_OR_RETURN(const std::uint64_t count,
                     WriteFileAndTable(storage.SegmentPath(id), RowTable(storage.database(), id),
                                       rows, options));
    ASSIGN_OR_RETURN(auto segment,
                     Open(storage, rows.schema(), {id, count, rows.has_payloads(), id}));
    RETURN_IF_ERROR(VerifyLastRow(*segment, rows));
    // The row table is synced before a manifest names it. It may lie in an older log file of
    // RocksDB than the manifest will, and a power loss during a common sync could keep the manifest
    // without it.
    RETURN_IF_ERROR(storage.database().Write({}, db::Sync::kYes));
    return segment;
  };
  Result<std::shared_ptr<const StoredSegment>> segment = build();
  if (!segment.ok()) {
    storage.RemoveFile(id);
    storage.Retire(id);
  }
  return segment;
}

StoredSegment::StoredSegment(const Storage& storage, IdType id_type, const SegmentEntry& entry,
                             std::shared_ptr<const Segment> index)
    : storage_(storage),
      id_type_(id_type),
      entry_(entry),
      index_(std::move(index)),
      table_(storage.database(), entry.id),
      columns_(static_cast<std::uint32_t>(entry.rows), column_budget_bytes(),
               std::bind_front(&StoredSegment::ScanPayloads, this)) {}

Status StoredSegment::ScanPayloads(std::string& cursor,
                                   const PayloadColumns::Visitor& visit) const {
  if (!entry_.has_payloads) return {};
  const std::string from = cursor;
  return Scan(from, [&](std::string_view key, std::uint32_t vertex, std::string_view payload) {
    if (visit(vertex, payload)) return true;
    cursor = key;
    return false;
  });
}

std::uint64_t StoredSegment::column_budget_bytes() const {
  if (!entry_.has_payloads) return 0;
  return std::max(index_->info().memory.budget_bytes / (kBudgetParts - 1), kLeastColumnBytes);
}

Status StoredSegment::CheckVertex(std::uint32_t vertex) const {
  if (vertex < entry_.rows) return {};
  return Error(Code::kCorruption, "meta/ names vertex {} of segment {}, which has {} rows", vertex,
               FormatId(entry_.id), entry_.rows);
}

Result<std::optional<RowTable::Row>> StoredSegment::Find(std::string_view key) const {
  ASSIGN_OR_RETURN(std::optional<RowTable::Row> row, table_.Find(key));
  if (row) RETURN_IF_ERROR(CheckVertex(row->vertex));
  return row;
}

Result<Point> StoredSegment::Describe(std::int64_t id, bool with_payload) const {
  Point point;
  ASSIGN_OR_RETURN(point.key, id_type_ == IdType::kString ? table_.KeyOfRank(id)
                                                          : Result<std::string>(KeyOfNumber(id)));
  if (!with_payload || !entry_.has_payloads) return point;
  ASSIGN_OR_RETURN(std::optional<RowTable::Row> row, Find(point.key));
  if (!row) {
    return Error(Code::kCorruption, "meta/ has no row for id {}", DescribeKey(id_type_, point.key));
  }
  point.payload = std::move(row->payload);
  return point;
}

Result<std::string> StoredSegment::ReadVector(std::uint32_t vertex) const {
  std::string vector(index_->info().space.vector_bytes(), '\0');
  RETURN_IF_ERROR(
      NoteDamage(index_->ReadVector(vertex, std::as_writable_bytes(std::span(vector)))));
  return vector;
}

Status StoredSegment::ScanVectors(const Segment::RowVisitor& visit,
                                  std::uint32_t from_vertex) const {
  Status visited;
  const Status scanned =
      index_->Scan([&](std::uint32_t first, auto ids,
                       auto vectors) { return visited = visit(first, ids, vectors); },
                   from_vertex);
  return visited.ok() ? NoteDamage(scanned) : visited;
}

Status StoredSegment::Verify(const db::Pace& pace) const {
  const Status verified = index_->Verify([&](std::uint64_t bytes) -> Status {
    if (abandoned_) return Dropped();
    return pace ? pace(bytes) : Status();
  });
  if (abandoned_) return {};
  const bool changed =
      verified.code() == Code::kNotFound || verified.code() == Code::kFailedPrecondition;
  return NoteDamage(changed ? Status(Code::kCorruption, verified.message()) : verified);
}

Status StoredSegment::damage() const {
  const MutexLock lock(mutex_);
  return damage_;
}

Status StoredSegment::NoteDamage(const Status& error) const {
  if (!db::IsDamage(error) || abandoned_) return error;
  const MutexLock lock(mutex_);
  if (damage_.ok()) {
    LogError("a segment cannot be read: {}", error.message());
    damage_ = error;
    storage_.CountChange();
  }
  return error;
}

void StoredSegment::ForgetDamage() const {
  const MutexLock lock(mutex_);
  if (!std::exchange(damage_, {}).ok()) storage_.CountChange();
}

RowTable::Visitor StoredSegment::Checking(const RowTable::Visitor& visit) const {
  return [this, &visit](std::string_view key, std::uint32_t vertex,
                        std::string_view payload) -> Result<bool> {
    RETURN_IF_ERROR(CheckVertex(vertex));
    return visit(key, vertex, payload);
  };
}

Status StoredSegment::Scan(std::string_view from, const RowTable::Visitor& visit) const {
  return table_.Scan(from, Checking(visit));
}

Status StoredSegment::ScanBackwards(const RowTable::Visitor& visit) const {
  return table_.ScanBackwards(Checking(visit));
}

Status StoredSegment::CopyTo(StagedRows& out, const RowSet& live,
                             const std::function<Status(std::uint64_t)>& progress) const {
  // One read can hold many short vectors, whose payloads may be long, so they are appended in
  // bounded batches.
  constexpr std::size_t kMostRowsAtOnce = 256;
  if (live.count() == 0) return {};
  const std::size_t vector_bytes = index_->info().space.vector_bytes();
  std::vector<std::string> keys;
  std::vector<std::string> payloads;
  std::vector<std::byte> kept;
  const auto append = [&] {
    return out.Append(std::exchange(keys, {}), std::exchange(kept, {}),
                      std::exchange(payloads, {}));
  };
  RETURN_IF_ERROR(ScanVectors([&](std::uint32_t first, std::span<const std::int64_t> ids,
                                  std::span<const std::byte> vectors) -> Status {
    for (std::uint32_t i = 0; i < ids.size(); ++i) {
      if (!live.Contains(first + i)) continue;
      OfferCore();
      ASSIGN_OR_RETURN(Point point, Describe(ids[i], true));
      keys.push_back(std::move(point.key));
      payloads.push_back(std::move(point.payload));
      const std::span<const std::byte> vector = vectors.subspan(i * vector_bytes, vector_bytes);
      kept.insert(kept.end(), vector.begin(), vector.end());
      if (keys.size() == kMostRowsAtOnce) RETURN_IF_ERROR(append());
    }
    return progress(first + ids.size());
  }));
  return append();
}

}  // namespace gorgeous::store
