#include "shard/store/contents.h"

#include <algorithm>

#include "shard/store/salvage.h"

namespace gorgeous::store {
namespace {

// About what the buffer spends on a point besides its bytes. It also bounds the buffer's rows.
constexpr std::uint64_t kChargePerPoint = 256;

Status LoadParts(const Storage& storage, const Manifest& manifest, Contents& contents) {
  for (const SegmentEntry& entry : manifest.segments) {
    ASSIGN_OR_RETURN(auto segment, StoredSegment::Open(storage, manifest.schema, entry));
    ASSIGN_OR_RETURN(RowSet live,
                     segment->table().LoadLive(static_cast<std::uint32_t>(entry.rows)));
    contents.view.parts.push_back({std::move(segment), std::make_shared<RowSet>(std::move(live))});
    contents.stored_live[entry.id] = contents.view.parts.back().live;
  }
  return {};
}

}  // namespace

Contents Contents::Load(const Storage& storage, const ReplicaKey& key, const WriteLog& log,
                        const Manifest& manifest) {
  Contents contents{.view = {.schema = manifest.schema, .budget = manifest.budget},
                    .flushed = manifest.flushed,
                    .last = manifest.flushed};
  Editor editor(contents);
  Status loaded = CheckNotLost(storage, key);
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
    const auto stored = stored_live.find(part.id());
    if (stored != stored_live.end()) {
      part.segment->table().StoreLive(*stored->second, *part.live, changes);
    } else if (part.live->count() < part.live->size()) {
      part.segment->table().StoreLive(RowSet::All(part.live->size()), *part.live, changes);
    }
  }
  stored_live = std::move(now);
  changes.push_back(last.sequence == 0 ? db::Change::Erase(ManifestKey(key))
                                       : db::Change::Put(ManifestKey(key), Encode(manifest)));
}

std::uint64_t ChargeFor(const Point& point) {
  return kChargePerPoint + point.key.size() + point.vector.size() + point.payload.size();
}

Status Editor::Apply(LogEntry entry) {
  contents_.last = entry.position();
  // An empty entry counts too, so that a flush clears those away in the end.
  if (entry.points.empty()) contents_.unflushed_bytes += kChargePerPoint;
  for (Point& point : entry.points) {
    contents_.unflushed_bytes += ChargeFor(point);
    const auto [edit, first] = edits_.try_emplace(point.key);
    // A buffered point's rows in segments died when it was buffered.
    if (first && contents_.view.buffer->Find(point.key) == nullptr) {
      RETURN_IF_ERROR(KillInSegments(point.key));
    }
    edit->second = point.vector.empty() ? nullptr
                                        : std::make_shared<BufferedPoint>(
                                              std::move(point), contents_.view.schema.space,
                                              contents_.last.sequence);
  }
  return {};
}

Status Editor::KillInSegments(std::string_view key) {
  for (const Part& part : contents_.view.parts) {
    ASSIGN_OR_RETURN(const std::optional<RowTable::Row> row, part.FindLive(key));
    if (!row) continue;
    killed_[part.id()].push_back(row->node);
    break;
  }
  return {};
}

void Editor::Finish() {
  View& view = contents_.view;
  view.buffer = std::make_shared<const Buffer>(view.buffer->With(edits_));
  for (Part& part : view.parts) {
    const auto killed = killed_.find(part.id());
    if (killed == killed_.end()) continue;
    RowSet fewer = *part.live;
    fewer.Remove(killed->second);
    part.live = std::make_shared<RowSet>(std::move(fewer));
  }
}

}  // namespace gorgeous::store
