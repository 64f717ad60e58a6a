#include "shard/store/contents.h"

#include <algorithm>

#include "shard/store/records.h"
#include "shard/store/salvage.h"
#include "shard/store/segment_records.h"

namespace gorgeous::store {
namespace {

// About what the memtable spends on a point besides its bytes. This also bounds the number of
// points in a memtable.
constexpr std::uint64_t kChargePerPoint = 256;

Status LoadParts(const Storage& storage, const Manifest& manifest, Contents& contents) {
  for (const SegmentEntry& entry : manifest.segments) {
    ASSIGN_OR_RETURN(auto segment, StoredSegment::Open(storage, manifest.schema, entry));
    ASSIGN_OR_RETURN(RowSet live, LoadDeletionBitmap(storage.database(), entry.id,
                                                     static_cast<std::uint32_t>(entry.rows)));
    contents.view.parts.push_back({std::move(segment), std::make_shared<RowSet>(std::move(live))});
    contents.stored_bitmaps[entry.id] = contents.view.parts.back().live;
  }
  return {};
}

// A row that cannot be read counts as different, so that writing it again mends it.
bool HoldsTheSame(const StoredSegment& segment, const KeyEntry& row, const Point& point) {
  if (row.fingerprint != segment::FingerprintOf(point.vector, point.payload)) return false;
  const Result<std::string> payload = segment.PayloadOf(point.key, row.vertex);
  if (!payload.ok() || *payload != point.payload) return false;
  const Result<std::string> vector = segment.ReadVector(row.vertex);
  return vector.ok() && *vector == point.vector;
}

}  // namespace

Contents Contents::Load(const Storage& storage, const ReplicaKey& key, const WriteLog& log,
                        const Manifest& manifest) {
  Contents contents{.view = {.schema = manifest.schema, .budget = manifest.budget},
                    .flushed = manifest.flushed,
                    .last = manifest.flushed};
  Editor editor(contents);
  const Result<InService> in_service = CheckInService(storage, key);
  Status loaded = in_service.status();
  if (loaded.ok()) loaded = LoadParts(storage, manifest, contents);
  if (loaded.ok()) {
    loaded = log.Replay(manifest.flushed.sequence, {}, [&](LogEntry entry) -> Result<bool> {
      RETURN_IF_ERROR(editor.Apply(std::move(entry)));
      return true;
    });
  }
  if (!loaded.ok()) {
    return {.view = {.schema = manifest.schema, .problem = loaded}, .unloaded = manifest.segments};
  }
  editor.Finish();
  contents.loss_accepted = *in_service == InService::kWithLossAccepted;
  return contents;
}

void Contents::Store(const ReplicaKey& key, db::Changes& changes) {
  std::ranges::stable_sort(view.parts, std::greater(),
                           [](const Part& part) { return part.live->size(); });
  Manifest manifest{view.schema, flushed, view.budget};
  std::map<std::int64_t, std::shared_ptr<const RowSet>> now;
  for (const Part& part : view.parts) {
    manifest.segments.push_back(part.segment->entry());
    now[part.id()] = part.live;
    const auto stored = stored_bitmaps.find(part.id());
    if (stored != stored_bitmaps.end()) {
      StoreDeletionBitmap(part.id(), *stored->second, *part.live, changes);
    } else if (part.live->count() < part.live->size()) {
      StoreDeletionBitmap(part.id(), RowSet::All(part.live->size()), *part.live, changes);
    }
  }
  stored_bitmaps = std::move(now);
  changes.push_back(last.sequence == 0 ? db::Change::Erase(ManifestKey(key))
                                       : db::Change::Put(ManifestKey(key), Encode(manifest)));
}

std::uint64_t ChargeFor(const Point& point) {
  return kChargePerPoint + point.key.size() + point.vector.size() + point.payload.size();
}

std::uint64_t ChargeFor(const LogEntry& entry) {
  std::uint64_t bytes = ChargeFor(Point());
  for (const Mutation& mutation : entry.mutations) bytes += ChargeFor(mutation.point);
  return bytes;
}

Status Editor::Apply(LogEntry entry, const Deadline& deadline) {
  WorkSlicer slicer(deadline);
  contents_.last = entry.position();
  // An empty entry is charged too, so that a flush eventually erases it from the log.
  if (entry.mutations.empty()) contents_.unflushed_bytes += kChargePerPoint;
  for (Mutation& mutation : entry.mutations) {
    Point& point = mutation.point;
    if (!slicer.Continue(WorkSlicer::kStepsPerLookup)) return slicer.status();
    contents_.unflushed_bytes += ChargeFor(point);
    if (!edits_.contains(point.key)) {
      ASSIGN_OR_RETURN(const bool changes, MakeWayFor(mutation));
      if (!changes) continue;
    }
    Memtable::Entry& edit = edits_[point.key];
    edit = mutation.operation == Operation::kDelete
               ? nullptr
               : std::make_shared<MemtablePoint>(std::move(point), contents_.view.schema.space,
                                                 contents_.last.sequence);
  }
  return {};
}

Result<bool> Editor::MakeWayFor(const Mutation& mutation) {
  const Point& point = mutation.point;
  const bool puts = mutation.operation == Operation::kPut;
  // If the key is in the memtable, its row in a segment was deleted when it was put there.
  if (const MemtablePoint* held = contents_.view.memtable->Find(point.key)) {
    return !puts || held->vector != point.vector || held->payload != point.payload;
  }
  const HashedKey key(point.key);
  for (const Part& part : contents_.view.parts) {
    ASSIGN_OR_RETURN(const std::optional<KeyEntry> row, part.FindLive(key));
    if (!row) continue;
    if (puts && HoldsTheSame(*part.segment, *row, point)) return false;
    deleted_[part.id()].push_back(row->vertex);
    break;
  }
  return true;
}

void Editor::Finish() {
  View& view = contents_.view;
  view.memtable = std::make_shared<const Memtable>(view.memtable->With(edits_));
  for (Part& part : view.parts) {
    const auto deleted = deleted_.find(part.id());
    if (deleted == deleted_.end()) continue;
    RowSet fewer = *part.live;
    fewer.Remove(deleted->second);
    part.live = std::make_shared<RowSet>(std::move(fewer));
  }
}

}  // namespace gorgeous::store
