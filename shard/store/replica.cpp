// A replica's state and its swaps. Writes are in replica_writes.cpp, and whatever makes a segment
// in replica_builds.cpp.

#include "shard/store/replica.h"

#include "common/process/crash_point.h"

namespace gorgeous::store {
namespace {

// With the segment itself, or null for one that could not be loaded.
std::map<std::int64_t, std::shared_ptr<const StoredSegment>> NamedSegments(
    const Contents& contents) {
  std::map<std::int64_t, std::shared_ptr<const StoredSegment>> named;
  for (const SegmentEntry& entry : contents.unloaded_current) named[entry.id];
  for (const SegmentEntry& entry : contents.unloaded_prepared) named[entry.id];
  for (const Part& part : contents.current.parts) named[part.id()] = part.segment;
  if (!contents.prepared) return named;
  for (const Part& part : contents.prepared->parts) named[part.id()] = part.segment;
  return named;
}

}  // namespace

Replica::Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest)
    : storage_(storage),
      key_(key),
      schema_(manifest.ok() ? manifest->schema : Schema()),
      log_(storage.database(), key, schema_),
      contents_(std::make_shared<Contents>(
          manifest.ok() ? Contents::Load(storage, log_, *manifest)
                        : Contents{.current = {.problem = manifest.status()}})) {}

std::shared_ptr<const Contents> Replica::contents() const {
  const std::lock_guard lock(mutex_);
  return contents_;
}

Replica::State Replica::state() const {
  const std::shared_ptr<const Contents> now = contents();
  State state{.current = {now, &now->current}};
  if (const std::optional<View>& prepared = now->prepared) state.prepared = {now, &*prepared};
  return state;
}

bool Replica::stored() const {
  const std::shared_ptr<const Contents> now = contents();
  return now->current.generation != 0 || now->last_sequence != 0 || !now->current.problem.ok();
}

std::set<std::int64_t> Replica::SegmentIds() const {
  std::set<std::int64_t> ids;
  for (const auto& [id, segment] : NamedSegments(*contents())) ids.insert(id);
  return ids;
}

Result<std::shared_ptr<const View>> Replica::Serving(std::int64_t committed) const {
  State now = state();
  if (now.prepared && now.prepared->generation == committed) now.current = now.prepared;
  RETURN_IF_ERROR(now.current->problem.In("out of service"));
  if (destroyed_) return Status(Code::kNotFound, "its collection has been dropped");
  if (now.current->generation < committed) {
    return Error(Code::kCorruption,
                 "the node holds generation {}, not {}: is its data folder an old copy?",
                 now.current->generation, committed);
  }
  return std::move(now.current);
}

void Replica::Publish(Contents next) {
  auto swapped = std::make_shared<const Contents>(std::move(next));
  {
    const std::lock_guard lock(mutex_);
    std::swap(contents_, swapped);
  }
  changed_.notify_all();
  storage_.CountChange();
}

Status Replica::Install(Contents next) {
  std::uint64_t unneeded = next.flushed_sequence;
  {
    const std::lock_guard lock(mutex_);
    if (!pinned_.empty()) unneeded = std::min(unneeded, *pinned_.begin());
  }
  if (const auto job_start = job_start_.lock()) unneeded = std::min(unneeded, *job_start);
  db::Changes changes;
  if (destroyed_) {
    changes.push_back(log_.EraseAll());
  } else if (unneeded > erased_sequence_) {
    changes.push_back(log_.EraseThrough(unneeded));
  }
  next.Store(key_, changes);
  RETURN_IF_ERROR(storage_.database().Write(changes, db::Sync::kYes));
  if (destroyed_ || unneeded > erased_sequence_) storage_.ReclaimLater(log_.prefix());
  erased_sequence_ = std::max(erased_sequence_, unneeded);

  auto dropped = NamedSegments(*contents());
  for (const auto& [id, segment] : NamedSegments(next)) dropped.erase(id);
  Publish(std::move(next));
  if (!dropped.empty()) CrashPoint("node-swapped");
  for (const auto& [id, segment] : dropped) {
    storage_.RemoveFile(id);
    storage_.Retire(id, segment);
  }
  storage_.AnnounceWork();
  return {};
}

std::shared_ptr<const void> Replica::MarkJobStart() {
  const std::lock_guard lock(write_mutex_);
  auto mark = std::make_shared<const std::uint64_t>(contents()->last_sequence);
  job_start_ = mark;
  return mark;
}

Status Replica::Commit(std::int64_t number) {
  const std::lock_guard lock(write_mutex_);
  Contents next = *contents();
  if (!next.prepared || next.prepared->generation != number) return {};
  CrashPoint("node-before-commit");
  next.current = *std::move(next.prepared);
  next.prepared.reset();
  next.unloaded_current = std::exchange(next.unloaded_prepared, {});
  return Install(std::move(next));
}

// Here and in Destroy the files go first, which makes room for the write on a full disk. After a
// crash in between, the coordinator gives the same order again.
Status Replica::Abort(std::int64_t number) {
  const std::lock_guard lock(write_mutex_);
  Contents next = *contents();
  if (!next.prepared || next.prepared->generation != number) return {};
  next.prepared.reset();
  next.unloaded_prepared.clear();
  const auto kept = NamedSegments(next);
  for (const std::int64_t id : SegmentIds()) {
    if (!kept.contains(id)) storage_.DiscardFile(id);
  }
  return Install(std::move(next));
}

Status Replica::VerifyLog() const {
  const std::lock_guard lock(write_mutex_);
  const std::shared_ptr<const Contents> now = contents();
  return log_.Replay(now->flushed_sequence, now->last_sequence,
                     [](auto, const auto&) { return Status(); });
}

Status Replica::Destroy() {
  {
    std::unique_lock lock(mutex_);
    destroyed_ = true;
    changed_.notify_all();
    changed_.wait(lock, [this] { return pinned_.empty(); });
  }
  const std::lock_guard lock(write_mutex_);
  for (const std::int64_t id : SegmentIds()) storage_.DiscardFile(id);
  CrashPoint("node-dropping");
  return Install({});
}

}  // namespace gorgeous::store
