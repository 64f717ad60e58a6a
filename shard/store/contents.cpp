#include "shard/store/contents.h"

#include <algorithm>

namespace gorgeous::store {
namespace {

// About what the buffer spends on a point besides its bytes. It also bounds the buffer's rows.
constexpr std::uint64_t kChargePerPoint = 256;

// `loaded` has the parts that an earlier generation has opened.
View LoadView(const Storage& storage, const Schema& schema, const GenerationEntry& generation,
              std::span<const Part> loaded) {
  View view{.schema = schema, .generation = generation.number, .budget = generation.budget};
  const auto load = [&](const SegmentEntry& entry) -> Result<Part> {
    const auto known = std::ranges::find(loaded, entry.id, &Part::id);
    if (known != loaded.end()) return *known;
    ASSIGN_OR_RETURN(auto segment, StoredSegment::Open(storage, schema, entry));
    ASSIGN_OR_RETURN(RowSet live,
                     segment->table().LoadLive(static_cast<std::uint32_t>(entry.rows)));
    return Part{std::move(segment), std::make_shared<RowSet>(std::move(live))};
  };
  for (const SegmentEntry& entry : generation.segments) {
    Result<Part> part = load(entry);
    view.problem = part.status();
    if (!part.ok()) {
      view.parts.clear();
      break;
    }
    view.parts.push_back(*std::move(part));
  }
  return view;
}

GenerationEntry EntryOf(const View& view, const std::vector<SegmentEntry>& unloaded) {
  GenerationEntry entry{view.generation, view.budget, unloaded};
  for (const Part& part : view.parts) entry.segments.push_back(part.segment->entry());
  return entry;
}

}  // namespace

Contents Contents::Load(const Storage& storage, const WriteLog& log, const Manifest& manifest) {
  Contents contents{.current = LoadView(storage, manifest.schema, manifest.current, {}),
                    .flushed_sequence = manifest.flushed_sequence,
                    .last_sequence = manifest.flushed_sequence};
  if (manifest.prepared) {
    contents.prepared =
        LoadView(storage, manifest.schema, *manifest.prepared, contents.current.parts);
  }
  contents.ForEachView([&](const View& view) {
    for (const Part& part : view.parts) contents.stored_live[part.id()] = part.live;
  });

  Editor editor(contents);
  const Status replayed =
      log.Replay(manifest.flushed_sequence, {}, [&](std::uint64_t, std::vector<Point> points) {
        return editor.Apply(std::move(points)).status();
      });
  editor.Finish();
  contents.ForEachView([&](View& view) {
    if (view.problem.ok()) view.problem = replayed;
    if (!view.problem.ok()) view.parts.clear();
  });
  if (!contents.current.problem.ok()) contents.unloaded_current = manifest.current.segments;
  if (manifest.prepared && contents.prepared && !contents.prepared->problem.ok()) {
    contents.unloaded_prepared = manifest.prepared->segments;
  }
  return contents;
}

void Contents::Store(const ReplicaKey& key, db::Changes& changes) {
  std::map<std::int64_t, std::shared_ptr<const RowSet>> now;
  ForEachView([&](View& view) {
    std::ranges::stable_sort(view.parts, std::greater(),
                             [](const Part& part) { return part.live->size(); });
    for (const Part& part : view.parts) {
      if (!now.emplace(part.id(), part.live).second) continue;
      const auto stored = stored_live.find(part.id());
      if (stored != stored_live.end()) {
        part.segment->table().StoreLive(*stored->second, *part.live, changes);
      } else if (part.live->count() < part.live->size()) {
        part.segment->table().StoreLive(RowSet::All(part.live->size()), *part.live, changes);
      }
    }
  });
  stored_live = std::move(now);

  Manifest manifest{current.schema, flushed_sequence, EntryOf(current, unloaded_current)};
  if (prepared) manifest.prepared = EntryOf(*prepared, unloaded_prepared);
  const bool empty =
      current.generation == 0 && last_sequence == 0 && !prepared && current.problem.ok();
  changes.push_back(empty ? db::Change::Erase(ManifestKey(key))
                          : db::Change::Put(ManifestKey(key), Encode(manifest)));
}

std::uint64_t ChargeFor(const Point& point) {
  return kChargePerPoint + point.key.size() + point.vector.size() + point.payload.size();
}

Result<std::optional<Point>> Editor::Get(std::string_view key, bool with_vector) const {
  const auto edited = edits_.find(key);
  if (edited == edits_.end()) return contents_.current.Get(key, with_vector);
  return edited->second ? std::optional<Point>(*edited->second) : std::nullopt;
}

Result<std::uint64_t> Editor::Apply(std::vector<Point> points) {
  const std::uint64_t sequence = ++contents_.last_sequence;
  std::uint64_t existed = 0;
  for (Point& point : points) {
    contents_.unflushed_bytes += ChargeFor(point);
    const auto [edit, first] = edits_.try_emplace(point.key);
    if (!first) {
      existed += edit->second ? 1 : 0;
    } else if (contents_.current.buffer->Find(point.key) != nullptr) {
      ++existed;  // Its rows in segments died when it was buffered.
    } else {
      ASSIGN_OR_RETURN(const bool was_live, KillInSegments(point.key));
      existed += was_live ? 1 : 0;
    }
    edit->second = point.vector.empty()
                       ? nullptr
                       : std::make_shared<BufferedPoint>(std::move(point),
                                                         contents_.current.schema.space, sequence);
  }
  return existed;
}

Result<bool> Editor::KillInSegments(std::string_view key) {
  const auto kill = [&](const View& view) -> Result<bool> {
    for (const Part& part : view.parts) {
      ASSIGN_OR_RETURN(const std::optional<RowTable::Row> row, part.FindLive(key));
      if (!row) continue;
      killed_[part.id()].push_back(row->node);
      return true;
    }
    return false;
  };
  if (contents_.prepared) RETURN_IF_ERROR(kill(*contents_.prepared).status());
  return kill(contents_.current);
}

void Editor::Finish() {
  const auto buffer = std::make_shared<const Buffer>(contents_.current.buffer->With(edits_));
  std::map<std::int64_t, std::shared_ptr<const RowSet>> changed;
  contents_.ForEachView([&](View& view) {
    view.buffer = buffer;
    for (Part& part : view.parts) {
      const auto killed = killed_.find(part.id());
      if (killed == killed_.end()) continue;
      std::shared_ptr<const RowSet>& live = changed[part.id()];
      if (!live) {
        RowSet fewer = *part.live;
        fewer.Remove(killed->second);
        live = std::make_shared<RowSet>(std::move(fewer));
      }
      part.live = live;
    }
  });
}

}  // namespace gorgeous::store
