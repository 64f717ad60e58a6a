// A replica's state, and how new contents replace it. Writes are in replica_writes.cpp, and flushes
// and merges in replica_builds.cpp.

#include "shard/store/replica.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "shard/store/salvage.h"

namespace gorgeous::store {
namespace {

// The segments that the manifest names, by id. One that could not be loaded is null.
std::map<std::int64_t, std::shared_ptr<const StoredSegment>> NamedSegments(
    const Contents& contents) {
  std::map<std::int64_t, std::shared_ptr<const StoredSegment>> named;
  for (const SegmentEntry& entry : contents.unloaded) named[entry.id];
  for (const Part& part : contents.view.parts) named[part.id()] = part.segment;
  return named;
}

// Puts an image's memtable into `contents`, and adds the changes that make it durable. The points
// go into the log as its last entries, which end at the position of `contents`. The positions
// before that get random stamps, so that no other replica can mistake them for its own history.
Status LogMemtable(const WriteLog& log, std::vector<Point> points, Contents& contents,
                   db::Changes& changes) {
  if (points.empty()) return {};
  const Position end = contents.last;
  const std::uint64_t entries = (points.size() + kMaxLogEntryPoints - 1) / kMaxLogEntryPoints;
  if (entries > end.sequence) {
    return {Code::kInvalidArgument, "the memtable has more points than its writes can have made"};
  }
  contents.last = contents.flushed = {end.sequence - entries, RandomId(), end.epoch};
  Editor editor(contents);
  for (std::span<Point> rest = points; !rest.empty();) {
    const std::span<Point> taken = rest.first(std::min(rest.size(), kMaxLogEntryPoints));
    rest = rest.subspan(taken.size());
    LogEntry entry{contents.last, rest.empty() ? end.stamp : RandomId()};
    entry.epoch = end.epoch;
    entry.points.assign(std::make_move_iterator(taken.begin()),
                        std::make_move_iterator(taken.end()));
    log.Append(entry, changes);
    RETURN_IF_ERROR(editor.Apply(std::move(entry)));
  }
  editor.Finish();
  return {};
}

}  // namespace

Replica::Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest)
    : storage_(storage),
      key_(key),
      schema_(manifest.ok() ? manifest->schema : Schema()),
      log_(storage.database(), key, schema_),
      contents_(std::make_shared<Contents>(
          manifest.ok() ? Contents::Load(storage, key, log_, *manifest)
                        : Contents{.view = {.problem = manifest.status()}})) {}

std::shared_ptr<const Contents> Replica::contents() const {
  const MutexLock lock(mutex_);
  return contents_;
}

std::shared_ptr<const View> Replica::view() const {
  const std::shared_ptr<const Contents> now = contents();
  return {now, &now->view};
}

bool Replica::stored() const {
  const std::shared_ptr<const Contents> now = contents();
  return now->last.sequence != 0 || !now->view.problem.ok();
}

std::set<std::int64_t> Replica::SegmentIds() const {
  std::set<std::int64_t> ids;
  for (const auto& [id, segment] : NamedSegments(*contents())) ids.insert(id);
  return ids;
}

Result<std::shared_ptr<const View>> Replica::Serving() const {
  std::shared_ptr<const View> now = view();
  RETURN_IF_ERROR(now->problem.In("out of service"));
  if (destroyed_) return Dropped();
  return now;
}

bool Replica::active() const {
  const MutexLock lock(mutex_);
  return active_;
}

void Replica::SetActive(bool active) {
  const MutexLock lock(mutex_);
  if (std::exchange(active_, active) != active) storage_.CountChange();
}

void Replica::ActivateAt(Position position) {
  const MutexLock lock(write_mutex_);
  if (Serving().ok() && contents()->last == position) SetActive(true);
}

void Replica::Deactivate() { SetActive(false); }

Result<std::shared_ptr<const View>> Replica::ActiveView() const {
  // The flag and the view are read together, since an image changes both.
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(contents_->view.problem.In("out of service"));
  if (destroyed_) return Dropped();
  if (!active_) return Inactive();
  return std::shared_ptr<const View>(contents_, &contents_->view);
}

Status Replica::damage() const {
  const std::shared_ptr<const View> now = view();
  for (const Part& part : now->parts) RETURN_IF_ERROR(part.segment->damage());
  return records_damage();
}

Status Replica::records_damage() const {
  const MutexLock lock(mutex_);
  return records_damage_;
}

void Replica::NoteRecordsDamage(const Status& error) const {
  const MutexLock lock(mutex_);
  if (!db::IsDamage(error) || !records_damage_.ok()) return;
  LogError("collection {}, shard {} is damaged: {}", FormatId(key_.collection), key_.shard,
           error.message());
  records_damage_ = error;
  storage_.CountChange();
}

void Replica::NoteRepair(const Status& damage) const {
  if (damage.ok()) return;
  storage_.options().repairs->Add(damage, fmt::format("collection {}, shard {} was repaired",
                                                      FormatId(key_.collection), key_.shard));
}

Result<Snapshot> Replica::TakeSnapshot() const {
  const MutexLock lock(write_mutex_);
  Snapshot snapshot{.position = position(), .active = active()};
  ASSIGN_OR_RETURN(snapshot.view, Serving());
  ASSIGN_OR_RETURN(snapshot.migration_intents, log_.LoadMigrationIntents());
  return snapshot;
}

void Replica::Publish(Contents next) {
  auto swapped = std::make_shared<const Contents>(std::move(next));
  {
    const MutexLock lock(mutex_);
    std::swap(contents_, swapped);
  }
  changed_.notify_all();
  storage_.CountChange();
}

Status Replica::Install(Contents next, db::Changes changes) {
  // Destroy only erases records, and must work on a full disk.
  if (!destroyed_) RETURN_IF_ERROR(storage_.identity().Upgrade());
  // The last entry stays, since another replica may have missed just that one.
  std::uint64_t unneeded =
      std::min(next.flushed.sequence, std::max<std::uint64_t>(next.last.sequence, 1) - 1);
  {
    const MutexLock lock(mutex_);
    if (!pinned_.empty()) unneeded = std::min(unneeded, *pinned_.begin());
  }
  const bool keeps =
      keep_log_ && logged_bytes_ < kMaxRetainedMemtables * storage_.options().memtable_bytes;
  const bool erases = !keeps && unneeded > erased_sequence_;
  if (erases) changes.push_back(log_.EraseThrough(unneeded));
  next.Store(key_, changes);
  db::Database& database = storage_.database();
  RETURN_IF_ERROR(destroyed_ ? database.WriteFromReserve(changes)
                             : database.Write(changes, db::Sync::kYes));
  if (erases) {
    erased_sequence_ = unneeded;
    logged_bytes_ = 0;
  }
  if (erases || destroyed_) storage_.ReclaimLater(log_.prefix());

  auto dropped = NamedSegments(*contents());
  for (const auto& [id, segment] : NamedSegments(next)) dropped.erase(id);
  // Repairs are noted before the new contents are published, so that a check finds either the
  // damage or its repair.
  if (!destroyed_) {
    if (next.view.problem.ok()) NoteRepair(view()->problem);
    for (const auto& [id, segment] : dropped) NoteRepair(segment ? segment->damage() : Status());
  }
  Publish(std::move(next));
  if (!dropped.empty()) CrashPoint("node-swapped");
  for (const auto& [id, segment] : dropped) {
    if (segment) segment->Abandon();
    storage_.RemoveFile(id);
    storage_.Retire(id, segment);
  }
  storage_.AnnounceWork();
  return {};
}

Replica::CompactionPause::CompactionPause(Replica& replica) : replica_(replica) {
  MutexLock lock(replica.mutex_);
  ++replica.compaction_pauses_;
  while (!replica.pinned_.empty() || !replica.claimed_.empty()) replica.changed_.wait(lock);
}

Status Replica::InstallImage(Image image, Position expected) {
  const CompactionPause pause(*this);
  const MutexLock no_flush(flush_mutex_);
  const MutexLock lock(write_mutex_);
  Status outcome = InstallImageLocked(image, expected);
  for (const Part& part : image.parts) {
    if (!outcome.ok() && !image.kept.contains(part.id())) storage_.Retire(part.id());
  }
  return outcome;
}

Status Replica::InstallImageLocked(Image& image, Position expected) {
  if (destroyed_) return Dropped();
  const std::shared_ptr<const Contents> old = contents();
  const auto is_held = [&](std::int64_t id) { return old->stored_bitmaps.contains(id); };
  if (old->last != expected || !std::ranges::all_of(image.kept, is_held)) {
    return {Code::kUnavailable, "the replica has changed meanwhile"};
  }
  Contents next{.view = {.schema = schema_, .budget = image.budget, .parts = image.parts},
                .flushed = image.position,
                .last = image.position,
                .stored_bitmaps = old->stored_bitmaps};
  db::Changes changes = {log_.EraseAll(), log_.Store(image.migration_intents),
                         EraseOutOfService(key_)};
  RETURN_IF_ERROR(LogMemtable(log_, std::move(image.memtable_points), next, changes));
  erased_sequence_ = 0;
  CrashPoint("node-adopting");
  Deactivate();
  RETURN_IF_ERROR(Install(std::move(next), std::move(changes)));
  SetActive(image.active);
  // While the image is only in RocksDB's log, damage there would cost the whole replica.
  storage_.database().FlushSoon();
  NoteRepair(records_damage());
  const MutexLock lock(mutex_);
  flush_error_ = records_damage_ = {};
  record_loss_allowed_ = false;
  return {};
}

// The files are removed first, which frees space for the write on a full disk. After a crash in
// between, the coordinator gives the same order again.
Status Replica::Destroy() {
  {
    MutexLock lock(mutex_);
    destroyed_ = true;
    changed_.notify_all();
    changed_.wait(lock, [this]() REQUIRES(mutex_) { return pinned_.empty(); });
  }
  const MutexLock lock(write_mutex_);
  for (const auto& [id, segment] : NamedSegments(*contents())) {
    if (segment) segment->Abandon();
    storage_.DiscardFile(id);
  }
  CrashPoint("node-dropping");
  return Install({}, {log_.EraseAll(), log_.Store({}), EraseOutOfService(key_)});
}

}  // namespace gorgeous::store
