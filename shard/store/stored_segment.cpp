#include "shard/store/stored_segment.h"

#include <algorithm>
#include <functional>

#include "common/process/log.h"
#include "common/process/random_id.h"

namespace gorgeous::store {
namespace {

// However small its budget is, a segment has room for the results of a few filters.
constexpr std::uint64_t kMinPointsMemoryBytes = 64 << 10;

Status MissingAsDamage(const Status& error) {
  return error.code() == Code::kNotFound ? Status(Code::kCorruption, error.message()) : error;
}

Status NotTheNamedSegment(const std::string& path) {
  return Error(Code::kCorruption, "{} is not the segment that its manifest names", path);
}

Result<std::unique_ptr<const segment::PointFile>> OpenPointFile(const std::string& path,
                                                                IdType id_type,
                                                                const SegmentEntry& entry) {
  if (!entry.has_point_file) return std::unique_ptr<const segment::PointFile>();
  auto opened = segment::PointFile::Open(path);
  RETURN_IF_ERROR(MissingAsDamage(opened.status()));
  const segment::PointFileInfo& info = (*opened)->info();
  if (info.origin != entry.origin || info.rows != entry.rows || info.id_type != id_type ||
      info.has_payloads != entry.has_payloads) {
    return NotTheNamedSegment(path);
  }
  return opened;
}

}  // namespace

std::uint64_t PointsBudgetOfOldSegment(const SegmentEntry& entry, const Segment& index) {
  // That release left a tenth of the budget to filters. Without payloads it left nothing, but an id
  // filter is worth a hundredth more.
  const std::uint64_t index_bytes = index.memory().budget_bytes;
  if (entry.has_payloads) return index_bytes / 9;
  return std::min(index_bytes / 100,
                  entry.rows * segment::ReservedBytesPerRow(IdType::kInt64, false));
}

Result<std::shared_ptr<const StoredSegment>> StoredSegment::Open(const Storage& storage,
                                                                 const Schema& schema,
                                                                 const SegmentEntry& entry) {
  const segment::SegmentPaths paths = storage.SegmentPaths(entry.id);
  const Result<std::shared_ptr<const Segment>> index = Segment::Open(paths.index);
  RETURN_IF_ERROR(MissingAsDamage(index.status()));
  if ((*index)->info().space != schema.space || (*index)->info().rows != entry.rows) {
    return NotTheNamedSegment(paths.index);
  }
  ASSIGN_OR_RETURN(auto point_file, OpenPointFile(paths.points, schema.id_type, entry));
  return std::make_shared<const StoredSegment>(storage, schema.id_type, entry, *index,
                                               std::move(point_file));
}

StoredSegment::StoredSegment(const Storage& storage, IdType id_type, const SegmentEntry& entry,
                             std::shared_ptr<const Segment> index,
                             std::unique_ptr<const segment::PointFile> point_file)
    : storage_(storage),
      entry_(entry),
      index_(std::move(index)),
      point_file_(std::move(point_file)),
      row_table_(point_file_ ? nullptr
                             : std::make_unique<RowTable>(storage.database(), id_type, entry)),
      points_(point_file_ ? static_cast<const segment::PointTable&>(*point_file_) : *row_table_),
      points_budget_bytes_(point_file_ ? point_file_->info().budget_bytes
                                       : PointsBudgetOfOldSegment(entry, *index_)),
      field_indexes_(
          {.path = storage.SegmentPaths(entry.id).fields,
           .owner = {entry.origin, entry.rows},
           .budget_bytes = std::max(points_budget_bytes_, kMinPointsMemoryBytes) -
                           (point_file_ ? point_file_->memory_bytes() : 0),
           .scan = std::bind_front(&StoredSegment::ScanPayloads, this),
           .check_space = [&storage] { return storage.database().CheckFreeSpace(2 << 20); }}) {}

StoredSegment::PointsUse StoredSegment::points_use() const {
  PointsUse use{.memory_bytes = field_indexes_.memory_bytes(),
                .file_bytes = field_indexes_.file_bytes()};
  if (!point_file_) return use;
  use.memory_bytes += point_file_->memory_bytes();
  use.dictionary_bytes = point_file_->dictionary_bytes();
  use.file_bytes += point_file_->file().file_bytes();
  return use;
}

std::shared_ptr<const Overlay> StoredSegment::OverlayOver(const Segment& base) const {
  const MutexLock lock(mutex_);
  for (const std::shared_ptr<const Overlay>& overlay : overlays_) {
    if (overlay->IsOver(base)) return overlay;
  }
  return nullptr;
}

void StoredSegment::AddOverlay(std::shared_ptr<const Overlay> overlay) const {
  const MutexLock lock(mutex_);
  overlays_.push_back(std::move(overlay));
}

void StoredSegment::KeepOnlyOverlayOver(const Segment& base) const {
  const MutexLock lock(mutex_);
  std::erase_if(overlays_, [&](const auto& overlay) { return !overlay->IsOver(base); });
  if (overlays_.size() > 1) overlays_.resize(1);
}

std::uint64_t StoredSegment::overlay_bytes() const {
  const MutexLock lock(mutex_);
  std::uint64_t bytes = 0;
  for (const std::shared_ptr<const Overlay>& overlay : overlays_) bytes += overlay->bytes();
  return bytes;
}

Result<RowSet> StoredSegment::Match(const Filter& filter, const Deadline& deadline) const {
  if (entry_.has_payloads) return field_indexes_.Match(filter, deadline);
  const auto rows = static_cast<std::uint32_t>(entry_.rows);
  return filter.Matches("") ? RowSet::All(rows) : RowSet::FromWords(rows, {});
}

Result<std::optional<KeyEntry>> StoredSegment::Find(const HashedKey& key) const {
  Result<std::optional<KeyEntry>> found = points_.Find(key);
  if (!found.ok()) return NotePointsDamage(found.status());
  return found;
}

Result<std::string> StoredSegment::PayloadOf(std::string_view key, std::uint32_t vertex) const {
  Result<std::string> payload = points_.PayloadOf(key, vertex);
  if (!payload.ok()) return NotePointsDamage(payload.status());
  return payload;
}

// In this and the scans below, an error of the visitor's says nothing about this segment.
Status StoredSegment::Read(std::span<const segment::RowAddress> rows, bool with_payloads,
                           const segment::PointTable::RowVisitor& visit) const {
  Status visited;
  const Status read =
      points_.Read(rows, with_payloads, [&](std::size_t index, auto key, auto payload) {
        return visited = visit(index, key, payload);
      });
  return visited.ok() ? NotePointsDamage(read) : visited;
}

Status StoredSegment::ScanKeys(std::string_view from,
                               const segment::PointTable::KeyVisitor& visit) const {
  bool visitor_failed = false;
  const Status scanned = points_.ScanKeys(from, [&](std::string_view key, std::uint32_t vertex) {
    Result<bool> go_on = visit(key, vertex);
    visitor_failed = !go_on.ok();
    return go_on;
  });
  return visitor_failed ? scanned : NotePointsDamage(scanned);
}

Status StoredSegment::ScanPayloads(std::string& cursor,
                                   const segment::PayloadVisitor& visit) const {
  return NotePointsDamage(points_.ScanPayloads(cursor, visit));
}

Result<std::vector<float>> StoredSegment::ReadSampleQueries() const {
  Result<std::vector<float>> queries = index_->ReadSampleQueries();
  RETURN_IF_ERROR(NoteDamage(queries.status()));
  return queries;
}

Result<std::string> StoredSegment::ReadVector(std::uint32_t vertex) const {
  std::string vector(index_->info().space.vector_bytes(), '\0');
  RETURN_IF_ERROR(
      NoteDamage(index_->ReadVector(vertex, std::as_writable_bytes(std::span(vector)))));
  return vector;
}

Status StoredSegment::ScanRows(const RowSet& wanted, const std::function<Status(const Row&)>& visit,
                               std::uint32_t begin, std::uint32_t end) const {
  if (wanted.count() == 0) return {};
  const std::size_t vector_bytes = index_->info().space.vector_bytes();
  std::vector<segment::RowAddress> rows;
  Status read;
  bool ended = false;
  const auto take = [&](std::uint32_t first, std::span<const std::int64_t> ids,
                        std::span<const std::byte> vectors) -> Status {
    rows.clear();
    for (std::uint32_t vertex = std::max(first, begin);
         vertex < std::min<std::size_t>(first + ids.size(), end); ++vertex) {
      if (wanted.Contains(vertex)) rows.push_back({ids[vertex - first], vertex});
    }
    read = Read(rows, true, [&](std::size_t index, std::string_view key, std::string_view payload) {
      const std::uint32_t vertex = rows[index].vertex;
      const auto* vector = reinterpret_cast<const char*>(&vectors[(vertex - first) * vector_bytes]);
      return visit({vertex, key, {vector, vector_bytes}, payload});
    });
    ended = !read.ok() || first + ids.size() >= end;
    return ended ? Status(Code::kCancelled, "the scan has ended") : Status();
  };
  const Status scanned = index_->Scan(take, begin);
  return ended ? read : NoteDamage(scanned);
}

Status StoredSegment::Verify(const db::Pace& pace) const {
  const auto throttle = [&](std::uint64_t bytes) -> Status {
    if (abandoned_) return Dropped();
    return pace ? pace(bytes) : Status();
  };
  Status verified = index_->Verify(throttle);
  if (verified.ok() && point_file_) verified = point_file_->file().Verify(throttle);
  if (verified.ok()) {
    verified = field_indexes_.Verify(throttle);
    if (verified.code() == Code::kCorruption && !abandoned_) {
      storage_.options().repairs->Add(std::exchange(verified, {}),
                                      "its field indexes will be made again from the payloads");
    }
  }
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

}  // namespace gorgeous::store
