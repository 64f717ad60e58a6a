// The part of Replica that applies writes, which the coordinator has put in order, and reads them
// back for a replica that must catch up.

#include <algorithm>

#include "common/points/payload.h"
#include "common/process/crash_point.h"
#include "shard/store/replica.h"

namespace gorgeous::store {
namespace {

Status CheckEntry(const Schema& schema, const LogEntry& entry) {
  if (std::max(entry.points.size(), entry.migrated.size()) > kMaxLogEntryPoints) {
    return Error(Code::kLimitExceeded, "a log entry may have at most {} points",
                 kMaxLogEntryPoints);
  }
  for (const Point& point : entry.points) {
    const bool key_fits = schema.id_type == IdType::kString
                              ? point.key.size() <= kMaxIdBytes
                              : point.key.size() == sizeof(std::int64_t);
    if (!key_fits ||
        (!point.vector.empty() && point.vector.size() != schema.space.vector_bytes()) ||
        point.payload.size() > kMaxPayloadBytes) {
      return {Code::kInvalidArgument, "a point's id, vector or payload has a wrong size"};
    }
  }
  const auto is_point = [&](std::uint32_t index) { return index < entry.points.size(); };
  if (std::ranges::all_of(entry.migrated, is_point)) return {};
  return {Code::kInvalidArgument, "a migration intent names none of the write's points"};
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

std::uint64_t ChargeFor(const LogEntry& entry) {
  std::uint64_t bytes = ChargeFor(Point());
  for (const Point& point : entry.points) bytes += ChargeFor(point);
  return bytes;
}

}  // namespace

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
  const MutexLock state(mutex_);
  written_at_ = Clock::now();
  if (WantsFlush(false)) storage_.AnnounceWork();
  return end;
}

Status Replica::CheckBackpressure() const {
  MutexLock lock(mutex_);
  if (contents_->unflushed_bytes < kMaxUnflushedMemtables * storage_.options().memtable_bytes &&
      contents_->view.parts.size() < kMaxSegments) {
    return {};
  }
  const Status error = BackgroundError();
  lock.unlock();
  // A full disk makes flushes fail too, and is the more useful cause to report.
  RETURN_IF_ERROR(storage_.database().CheckFreeSpace(0));
  if (error.ok()) return {Code::kOverloaded, "indexing is behind the writes: try again later"};
  return Error(error.code() == Code::kDiskFull ? Code::kDiskFull : Code::kUnavailable,
               "indexing has stalled: {}", error.message());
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

}  // namespace gorgeous::store
