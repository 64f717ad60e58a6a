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
    for (Point& point : taken) entry.mutations.push_back({std::move(point)});
    log.Append(entry, changes);
    RETURN_IF_ERROR(editor.Apply(std::move(entry)));
  }
  editor.Finish();
  return {};
}

// A budget in bytes cannot grow with the points, so it sets a limit on them.
Status CheckBudgetHolds(const MemoryBudget& budget, const View& before, const View& after) {
  if (after.points() <= before.points()) return {};
  const Status fits = Validate(budget, after.schema.space, after.points());
  if (fits.ok()) return {};
  // The code is not kInvalidArgument, which would tell the client that no shard has applied its
  // part.
  return Error(Code::kFailedPrecondition, "rebuild with more memory: {}", fits.message());
}

}  // namespace

Replica::Replica(Storage& storage, const ReplicaKey& key, const Result<Manifest>& manifest)
    : storage_(storage),
      key_(key),
      schema_(manifest.ok() ? manifest->schema : Schema()),
      log_(storage.database(), key, schema_),
      contents_(std::make_shared<Contents>(
          manifest.ok() ? Contents::Load(storage, key, log_, *manifest)
                        : Contents{.view = {.problem = manifest.status()}})) {
  storage_.CountUnflushed(0, contents()->unflushed_bytes);
}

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
  storage_.CountUnflushed(contents()->unflushed_bytes, next.unflushed_bytes);
  auto swapped = std::make_shared<const Contents>(std::move(next));
  {
    const MutexLock lock(mutex_);
    std::swap(contents_, swapped);
  }
  storage_.CountChange();
}

Status Replica::Install(Contents next, db::Changes changes) {
  // Destroy only erases records, and must work on a full disk.
  if (!destroyed_) RETURN_IF_ERROR(storage_.identity().Upgrade());
  // The last entry stays, since another replica may have missed just that one.
  const std::uint64_t unneeded =
      std::min(next.flushed.sequence, std::max<std::uint64_t>(next.last.sequence, 1) - 1);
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
    storage_.RetireAtOnce(id, segment);
  }
  storage_.AnnounceWork();
  return {};
}

Result<Position> Replica::Append(std::vector<LogEntry> entries, const AppendOptions& options) {
  const MutexLock lock(write_mutex_);
  ASSIGN_OR_RETURN(const std::shared_ptr<const View> before, Serving());
  RETURN_IF_ERROR(Validate(options.budget, schema_.space, 0));
  Contents next = *contents();
  const Position start = next.last;
  if (entries.empty()) return start;

  Editor editor(next);
  db::Changes changes;
  std::uint64_t bytes = 0;
  for (LogEntry& entry : entries) {
    if (entry.previous != next.last) return start;
    entry.previous.epoch = next.last.epoch;
    RETURN_IF_ERROR(CheckEntry(schema_, entry));
    bytes += ChargeFor(entry);
    log_.Append(entry, changes);
    RETURN_IF_ERROR(editor.Apply(std::move(entry), options.deadline));
  }
  editor.Finish();
  if (!options.replayed) RETURN_IF_ERROR(CheckBudgetHolds(options.budget, *before, next.view));
  next.view.budget = options.budget;
  if (start.sequence == 0 || options.budget != before->budget) next.Store(key_, changes);
  RETURN_IF_ERROR(options.deadline.Check());
  RETURN_IF_ERROR(storage_.identity().Upgrade());
  RETURN_IF_ERROR(storage_.database().Write(changes, db::Sync::kYes, options.priority));
  CrashPoint("node-logged");
  keep_log_ = options.keep_log;
  logged_bytes_ += bytes;

  const Position end = next.last;
  Publish(std::move(next));
  compactor_.NoteWrite();
  return end;
}

Result<std::vector<LogEntry>> Replica::ReadLog(Position after, std::uint64_t max_bytes) const {
  RETURN_IF_ERROR(Serving().status());
  const Position last = position();
  std::vector<LogEntry> entries;
  if (after == last) return entries;
  std::uint64_t bytes = 0;
  const auto take = [&](LogEntry entry) {
    bytes += ChargeFor(entry);
    if (!entries.empty() && bytes > max_bytes) return false;
    entries.push_back(std::move(entry));
    return true;
  };
  if (after.sequence < last.sequence && log_.Replay(after.sequence, last.sequence, take).ok() &&
      entries.front().previous == after) {
    return entries;
  }
  return Error(Code::kNotFound, "its log does not lead on from write {}", after.sequence);
}

Status Replica::VerifyLog() const {
  const MutexLock lock(write_mutex_);
  const std::shared_ptr<const Contents> now = contents();
  return log_.Replay(now->flushed.sequence, now->last.sequence,
                     [](const LogEntry&) { return true; });
}

Status Replica::Rearrange(const std::function<void(Contents&)>& edit) {
  const MutexLock lock(write_mutex_);
  RETURN_IF_ERROR(Serving().status());
  Contents next = *contents();
  edit(next);
  return Install(std::move(next));
}

Status Replica::InstallImage(Image image, Position expected) {
  const Compactor::Pause pause(compactor_);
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
  compactor_.ForgetErrors();
  const MutexLock lock(mutex_);
  records_damage_ = {};
  record_loss_allowed_ = false;
  return {};
}

// The files are removed first, which frees space for the write on a full disk. After a crash in
// between, the coordinator gives the same order again.
Status Replica::Destroy() {
  destroyed_ = true;
  const Compactor::Pause pause(compactor_);
  const MutexLock lock(write_mutex_);
  for (const auto& [id, segment] : NamedSegments(*contents())) {
    if (segment) segment->Abandon();
    storage_.DiscardFiles(id);
  }
  CrashPoint("node-dropping");
  return Install({}, {log_.EraseAll(), log_.Store({}), EraseOutOfService(key_)});
}

}  // namespace gorgeous::store
