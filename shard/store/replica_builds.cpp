// The part of Replica that flushes and merges. Both take their rows as of some write, and build a
// segment while writes go on. Before installing it, they delete from it every key that has been
// written since.

#include <algorithm>

#include "common/process/crash_point.h"
#include "shard/store/disk_footprint.h"
#include "shard/store/merge_policy.h"
#include "shard/store/replica.h"
#include "shard/store/staging_partition.h"

namespace gorgeous::store {
namespace {

// Segments that were built one by one can add up to more than a budget in bytes. Past this factor
// they are all merged.
constexpr double kMostOverBudget = 1.125;
// Up to this many rows, a build with ample memory does not compare quantizers.
constexpr std::uint64_t kMostRowsOfSmallBuild = 1 << 15;
constexpr std::chrono::seconds kFailedMergeBackoff{60};
// Shorter, since a merge finds a full disk before it does any work.
constexpr std::chrono::seconds kFullDiskMergeBackoff{3};

bool Holds(const std::vector<Part>& parts, std::int64_t segment_id) {
  return std::ranges::count(parts, segment_id, &Part::id) > 0;
}

std::uint64_t LiveRows(const std::vector<Part>& parts) {
  std::uint64_t rows = 0;
  for (const Part& part : parts) rows += part.live->count();
  return rows;
}

void ReplaceParts(View& view, const std::vector<Part>& old, const std::optional<Part>& made) {
  std::erase_if(view.parts, [&](const Part& part) { return Holds(old, part.id()); });
  if (made) view.parts.push_back(*made);
}

// Deletes from `part` the keys of the writes after `sequence`, up to `last`.
Status DeleteRewritten(const WriteLog& log, std::uint64_t sequence, std::uint64_t last,
                       Part& part) {
  RowSet live = *part.live;
  RETURN_IF_ERROR(log.Replay(sequence, last, [&](const LogEntry& entry) -> Result<bool> {
    std::vector<std::uint32_t> vertices;
    for (const Point& point : entry.points) {
      ASSIGN_OR_RETURN(const std::optional<RowTable::Row> row, part.segment->Find(point.key));
      if (row) vertices.push_back(row->vertex);
    }
    live.Remove(vertices);
    return true;
  }));
  part.live = std::make_shared<RowSet>(std::move(live));
  return {};
}

bool NeedsGraph(const Memtable& memtable) {
  return memtable.points().size() > BuildTuning().max_scanned_rows;
}

}  // namespace

// Reserves what a flush or merge needs, for as long as it lives: no other merge takes its segments,
// and the log after `sequence` is pinned, so that it is not erased.
class Replica::Claim {
 public:
  // To pin an older write than the last, hold `write_mutex_` too, or Install may be erasing the log
  // after it. The claim must be destroyed without `mutex_`.
  Claim(Replica& replica, std::vector<Part> claimed, std::uint64_t last) REQUIRES(replica.mutex_)
      : parts(std::move(claimed)), sequence(last), replica_(replica) {
    for (const Part& part : parts) replica.claimed_.insert(part.id());
    replica.pinned_.insert(sequence);
  }

  Claim(const Claim&) = delete;
  Claim& operator=(const Claim&) = delete;

  ~Claim() {
    const MutexLock lock(replica_.mutex_);
    for (const Part& part : parts) replica_.claimed_.erase(part.id());
    UnpinLocked();
    replica_.changed_.notify_all();
    replica_.storage_.CountChange();
  }

  // Lets the log be erased, once the build has read all of it.
  void Unpin() {
    const MutexLock lock(replica_.mutex_);
    UnpinLocked();
  }

  const std::vector<Part> parts;
  const std::uint64_t sequence;

 private:
  void UnpinLocked() REQUIRES(replica_.mutex_) {
    if (std::exchange(pinned_, false)) replica_.pinned_.erase(replica_.pinned_.find(sequence));
  }

  Replica& replica_;
  bool pinned_ = true;
};

bool Replica::idle() const { return Clock::now() - written_at_ >= storage_.options().idle_after; }

bool Replica::WantsFlush(bool idle) const {
  if (destroyed_ || compaction_pauses_ > 0 || contents_->unflushed_bytes == 0) return false;
  if (contents_->unflushed_bytes >= storage_.options().memtable_bytes) return true;
  // An idle replica keeps a small memtable, which is searched faster than a segment would be,
  // unless a merge is about to run and can take those points in.
  return idle && (NeedsGraph(*contents_->view.memtable) || !ChooseMerge(true).empty());
}

std::vector<Part> Replica::ChooseMerge(bool idle) const {
  if (destroyed_ || compaction_pauses_ > 0) return {};
  std::vector<Part> free = contents_->view.parts;
  std::erase_if(free, [&](const Part& part) REQUIRES(mutex_) {
    return claimed_.contains(part.id()) || !MergeError(part).ok();
  });
  std::ranges::sort(free, std::greater(), [](const Part& part) { return part.live->count(); });
  std::vector<SegmentSize> sizes;
  double budget_bytes = 0;
  for (const Part& part : free) {
    sizes.push_back({part.live->size(), part.live->count()});
    budget_bytes += static_cast<double>(part.segment->index()->info().memory.budget_bytes);
  }
  const auto allowed = static_cast<double>(contents_->view.budget.bytes);
  if (free.size() > 1 && allowed > 0 && budget_bytes > allowed * kMostOverBudget) return free;
  return {free.end() - static_cast<std::ptrdiff_t>(CountToMerge(sizes, idle)), free.end()};
}

bool Replica::FlushIsDue() const {
  if (!storage_.identity().upgraded()) return false;
  const MutexLock lock(mutex_);
  return WantsFlush(idle());
}

bool Replica::SmallFlushIsDue() const { return FlushIsDue() && !NeedsGraph(*view()->memtable); }
bool Replica::LargeFlushIsDue() const { return FlushIsDue() && NeedsGraph(*view()->memtable); }

// An idle replica first lets its flush and merges end, so that one more merge can take them all.
bool Replica::MergeIsDue() const {
  if (!storage_.identity().upgraded()) return false;
  const MutexLock lock(mutex_);
  return !(idle() && (WantsFlush(true) || merges_ > 0)) && !ChooseMerge(idle()).empty();
}

bool Replica::merging() const {
  const MutexLock lock(mutex_);
  return !pinned_.empty() || !claimed_.empty() || WantsFlush(true) || !ChooseMerge(true).empty();
}

Status Replica::background_error() const {
  const MutexLock lock(mutex_);
  return BackgroundError();
}

Status Replica::MergeError(const Part& part) const {
  const auto failed = failed_merges_.find(part.id());
  if (failed == failed_merges_.end() || failed->second.retry_at <= Clock::now()) return {};
  return failed->second.error;
}

Status Replica::BackgroundError() const {
  for (const Part& part : contents_->view.parts) RETURN_IF_ERROR(MergeError(part));
  return flush_error_;
}

BuildOptions Replica::BackgroundBuildOptions(const BuildOptions& limits, std::uint64_t rows) const {
  const std::shared_ptr<const Contents> now = contents();
  BuildOptions options = limits;
  options.budget = now->view.budget;
  if (options.budget.bytes > 0) {
    const double share =
        static_cast<double>(rows) /
        static_cast<double>(std::max({rows, now->view.points(), std::uint64_t{1}}));
    options.budget.bytes =
        std::max(static_cast<std::uint64_t>(share * static_cast<double>(options.budget.bytes)),
                 rows * MinimumBytesPerRow(schema_.space));
  }
  // Trying product quantization would be half the work of a small build, and with this much memory
  // it loses anyway.
  const std::uint64_t ample_bytes = rows * (schema_.space.dimension / 2 + 16);
  if (rows <= kMostRowsOfSmallBuild &&
      options.budget.BytesFor(schema_.space, rows) >= ample_bytes) {
    options.tuning.quantizer = QuantizerKind::kRotated;
  }
  options.progress = [this, &limits](std::string_view step, double done) {
    return !destroyed_ && compaction_pauses_ == 0 &&
           (!limits.progress || limits.progress(step, done));
  };
  return options;
}

Status Replica::BuildAndInstall(StagedRows rows, Claim& claim, const BuildOptions& options,
                                void (*crash_point)(), const Placement& place) {
  std::optional<Part> made;
  if (rows.rows() > 0) {
    ASSIGN_OR_RETURN(made, BuildPart(storage_, std::move(rows), options));
  }
  crash_point();

  // Two passes read most of the log without the lock, so that writers wait only for the third.
  std::uint64_t seen = claim.sequence;
  const auto catch_up = [&]() -> Status {
    const std::uint64_t last = position().sequence;
    return made ? DeleteRewritten(log_, std::exchange(seen, last), last, *made) : Status();
  };
  Status status = catch_up();
  if (status.ok()) status = catch_up();
  const MutexLock lock(write_mutex_);
  if (status.ok()) status = catch_up();
  if (status.ok()) status = Serving().status();
  if (status.ok()) status = storage_.database().CheckFreeSpace(0);
  if (status.ok()) {
    claim.Unpin();
    Contents next = *contents();
    place(next, made);
    status = Install(std::move(next));
  } else if (made) {
    storage_.RemoveFile(made->id());
  }
  if (!status.ok() && made) storage_.Retire(made->id());
  return status;
}

Status Replica::Flush(const BuildOptions& limits) {
  Status outcome = FlushMemtable(limits);
  if (outcome.code() == Code::kCancelled || destroyed_) return {};
  const MutexLock lock(mutex_);
  flush_error_ = outcome;
  storage_.CountChange();
  return outcome;
}

Status Replica::FlushMemtable(const BuildOptions& limits) {
  const MutexLock one_at_a_time(flush_mutex_);
  RETURN_IF_ERROR(Serving().status());
  MutexLock lock(mutex_);
  if (contents_->unflushed_bytes == 0) return {};
  const std::shared_ptr<const Memtable> memtable = contents_->view.memtable;
  const std::uint64_t flushed_bytes = contents_->unflushed_bytes;
  const Position last = contents_->last;
  Claim claim(*this, {}, last.sequence);
  lock.unlock();

  RETURN_IF_ERROR(CheckFreeSpaceToBuild(storage_, flushed_bytes));
  ASSIGN_OR_RETURN(StagedRows rows, StagedRows::Create(storage_.segment_folder(), schema_));
  for (const Memtable::Entry& point : memtable->points()) RETURN_IF_ERROR(rows.Append(*point));
  const BuildOptions options = BackgroundBuildOptions(limits, rows.rows());
  RETURN_IF_ERROR(BuildAndInstall(
      std::move(rows), claim, options, [] { CrashPoint("node-flush-built"); },
      [&](Contents& next, const auto& made) {
        next.flushed = last;
        next.unflushed_bytes -= flushed_bytes;
        next.view.memtable =
            std::make_shared<const Memtable>(next.view.memtable->After(last.sequence));
        ReplaceParts(next.view, {}, made);
      }));
  CrashPoint("node-flush-installed");
  return {};
}

Status Replica::Merge(const BuildOptions& limits) {
  MutexLock no_install(write_mutex_);
  MutexLock lock(mutex_);
  std::vector<Part> chosen = ChooseMerge(idle());
  if (chosen.empty()) return {};
  const ScopedCount merging(merges_);
  Claim claim(*this, std::move(chosen), contents_->flushed.sequence);
  lock.unlock();
  no_install.unlock();

  const BuildOptions options = BackgroundBuildOptions(limits, LiveRows(claim.parts));
  Status outcome = [&]() -> Status {
    StagingPartition partition({.schema = schema_, .parts = claim.parts});
    const Footprint needed = partition.FootprintIn(storage_);
    RETURN_IF_ERROR(CheckFreeSpaceToBuild(storage_, needed.staged_bytes + needed.indexed_bytes));
    ASSIGN_OR_RETURN(StagedRows rows, partition.Gather(storage_, options));
    return BuildAndInstall(
        std::move(rows), claim, options, [] { CrashPoint("node-merge-built"); },
        [&](Contents& next, const auto& made) { ReplaceParts(next.view, claim.parts, made); });
  }();
  if (outcome.ok()) CrashPoint("node-merge-installed");
  if (outcome.ok() || outcome.code() == Code::kCancelled || destroyed_) return {};
  const MutexLock errors(mutex_);
  const Clock::time_point now = Clock::now();
  std::erase_if(failed_merges_, [&](const auto& entry) { return entry.second.retry_at <= now; });
  failed_merges_[claim.parts.front().id()] = {
      now + (outcome.code() == Code::kDiskFull ? kFullDiskMergeBackoff : kFailedMergeBackoff),
      outcome};
  return outcome;
}

}  // namespace gorgeous::store
