// How a replica gets a new segment: by a flush or a merge. Each takes its rows as of some
// write, builds while writes go on, and then marks dead every key that the log has had since.

#include <algorithm>

#include "common/process/crash_point.h"
#include "shard/store/build_room.h"
#include "shard/store/merge_policy.h"
#include "shard/store/pile.h"
#include "shard/store/replica.h"

namespace gorgeous::store {
namespace {

// Segments that were built one by one can add up to more than a budget in bytes.
constexpr double kMostOverBudget = 1.125;
constexpr std::uint64_t kMostRowsOfSmallBuild = 1 << 15;
constexpr std::chrono::seconds kFailedMergeRest{60};
// Looking for room again costs nothing.
constexpr std::chrono::seconds kFullDiskMergeRest{3};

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

// Marks dead in `part` the keys of the writes after `sequence`, up to `last`.
Status KillRewritten(const WriteLog& log, std::uint64_t sequence, std::uint64_t last, Part& part) {
  RowSet live = *part.live;
  RETURN_IF_ERROR(log.Replay(sequence, last, [&](const LogEntry& entry) -> Result<bool> {
    std::vector<std::uint32_t> nodes;
    for (const Point& point : entry.points) {
      ASSIGN_OR_RETURN(const std::optional<RowTable::Row> row, part.segment->Find(point.key));
      if (row) nodes.push_back(row->node);
    }
    live.Remove(nodes);
    return true;
  }));
  part.live = std::make_shared<RowSet>(std::move(live));
  return {};
}

}  // namespace

// Keeps other builds off some segments, and keeps the log after `sequence` from being erased.
class Replica::Claim {
 public:
  // Takes the replica's `mutex_` held, and releases it. To pin an older write than the last, hold
  // `write_mutex_` too, or the log after it may be on its way out.
  Claim(Replica& replica, std::unique_lock<std::mutex>& lock, std::vector<Part> claimed,
        std::uint64_t last)
      : parts(std::move(claimed)), sequence(last), replica_(replica) {
    for (const Part& part : parts) replica_.claimed_.insert(part.id());
    replica_.pinned_.insert(sequence);
    lock.unlock();
  }

  Claim(const Claim&) = delete;
  Claim& operator=(const Claim&) = delete;

  ~Claim() {
    const std::lock_guard lock(replica_.mutex_);
    for (const Part& part : parts) replica_.claimed_.erase(part.id());
    Unpin();
    replica_.changed_.notify_all();
    replica_.storage_.CountChange();
  }

  // Needs `mutex_`.
  void Unpin() {
    if (std::exchange(pinned_, false)) replica_.pinned_.erase(replica_.pinned_.find(sequence));
  }

  const std::vector<Part> parts;
  const std::uint64_t sequence;

 private:
  Replica& replica_;
  bool pinned_ = true;
};

bool Replica::idle() const { return Clock::now() - written_at_ >= storage_.options().idle_after; }

bool Replica::WantsFlush(bool idle) const {
  if (destroyed_ || adoptions_ > 0 || contents_->unflushed_bytes == 0) return false;
  if (contents_->unflushed_bytes >= storage_.options().buffer_bytes) return true;
  // So few points are searched faster in the buffer, unless a merge is about to take them in.
  const std::size_t points = contents_->view.buffer->points().size();
  return idle && (points > BuildTuning().max_scanned_rows || !ChooseMerge(true).empty());
}

std::vector<Part> Replica::ChooseMerge(bool idle) const {
  if (destroyed_ || adoptions_ > 0) return {};
  std::vector<Part> free = contents_->view.parts;
  std::erase_if(free, [&](const Part& part) {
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
  const std::lock_guard lock(mutex_);
  return WantsFlush(idle());
}

// An idle replica first lets its flush and merges end, so that one more merge can take them all.
bool Replica::MergeIsDue() const {
  const std::lock_guard lock(mutex_);
  return !(idle() && (WantsFlush(true) || merges_ > 0)) && !ChooseMerge(idle()).empty();
}

bool Replica::merging() const {
  const std::lock_guard lock(mutex_);
  return !pinned_.empty() || !claimed_.empty() || WantsFlush(true) || !ChooseMerge(true).empty();
}

Status Replica::upkeep_error() const {
  const std::lock_guard lock(mutex_);
  return UpkeepError();
}

Status Replica::MergeError(const Part& part) const {
  const auto failed = failed_merges_.find(part.id());
  if (failed == failed_merges_.end() || failed->second.retry_at <= Clock::now()) return {};
  return failed->second.error;
}

Status Replica::UpkeepError() const {
  for (const Part& part : contents_->view.parts) RETURN_IF_ERROR(MergeError(part));
  return flush_error_;
}

BuildOptions Replica::UpkeepOptions(const BuildOptions& limits, std::uint64_t rows) const {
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
  // Trying product codes would be half the work of a small build, and with this much room they
  // lose.
  const std::uint64_t roomy_bytes = rows * (schema_.space.dimension / 2 + 16);
  if (rows <= kMostRowsOfSmallBuild &&
      options.budget.BytesFor(schema_.space, rows) >= roomy_bytes) {
    options.tuning.quantizer = QuantizerKind::kRotated;
  }
  options.progress = [this, &limits](std::string_view step, double done) {
    return !destroyed_ && adoptions_ == 0 && (!limits.progress || limits.progress(step, done));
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

  // Most of the log is read before writers have to wait.
  std::uint64_t seen = claim.sequence;
  const auto catch_up = [&]() -> Status {
    const std::uint64_t last = position().sequence;
    return made ? KillRewritten(log_, std::exchange(seen, last), last, *made) : Status();
  };
  Status status = catch_up();
  if (status.ok()) status = catch_up();
  const std::lock_guard lock(write_mutex_);
  if (status.ok()) status = catch_up();
  if (status.ok()) status = Serving().status();
  if (status.ok()) status = storage_.database().CheckRoom(0);
  if (status.ok()) {
    {
      const std::lock_guard pins(mutex_);
      claim.Unpin();
    }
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
  Status outcome = FlushBuffer(limits);
  if (outcome.code() == Code::kCancelled || destroyed_) return {};
  const std::lock_guard lock(mutex_);
  flush_error_ = outcome;
  storage_.CountChange();
  return outcome;
}

Status Replica::FlushBuffer(const BuildOptions& limits) {
  const std::lock_guard one_at_a_time(flush_mutex_);
  RETURN_IF_ERROR(Serving().status());
  std::unique_lock lock(mutex_);
  if (contents_->unflushed_bytes == 0) return {};
  const std::shared_ptr<const Buffer> buffer = contents_->view.buffer;
  const std::uint64_t flushed_bytes = contents_->unflushed_bytes;
  const Position last = contents_->last;
  Claim claim(*this, lock, {}, last.sequence);

  RETURN_IF_ERROR(CheckRoomToBuild(storage_, flushed_bytes));
  ASSIGN_OR_RETURN(StagedRows rows, StagedRows::Create(storage_.segment_folder(), schema_));
  for (const Buffer::Entry& point : buffer->points()) RETURN_IF_ERROR(rows.Append(*point));
  const BuildOptions options = UpkeepOptions(limits, rows.rows());
  RETURN_IF_ERROR(BuildAndInstall(
      std::move(rows), claim, options, [] { CrashPoint("node-flush-built"); },
      [&](Contents& next, const auto& made) {
        next.flushed = last;
        next.unflushed_bytes -= flushed_bytes;
        next.view.buffer = std::make_shared<const Buffer>(next.view.buffer->After(last.sequence));
        ReplaceParts(next.view, {}, made);
      }));
  CrashPoint("node-flush-installed");
  return {};
}

Status Replica::Merge(const BuildOptions& limits) {
  std::unique_lock no_install(write_mutex_);
  std::unique_lock lock(mutex_);
  std::vector<Part> chosen = ChooseMerge(idle());
  if (chosen.empty()) return {};
  ++merges_;
  const std::shared_ptr<void> counted(nullptr, [this](void*) { --merges_; });
  Claim claim(*this, lock, std::move(chosen), contents_->flushed.sequence);
  no_install.unlock();

  const BuildOptions options = UpkeepOptions(limits, LiveRows(claim.parts));
  Status outcome = [&]() -> Status {
    Pile pile({.schema = schema_, .parts = claim.parts});
    const Footprint needed = pile.FootprintIn(storage_);
    RETURN_IF_ERROR(CheckRoomToBuild(storage_, needed.staged_bytes + needed.indexed_bytes));
    ASSIGN_OR_RETURN(StagedRows rows, pile.Gather(storage_, options));
    return BuildAndInstall(
        std::move(rows), claim, options, [] { CrashPoint("node-merge-built"); },
        [&](Contents& next, const auto& made) { ReplaceParts(next.view, claim.parts, made); });
  }();
  if (outcome.ok()) CrashPoint("node-merge-installed");
  if (outcome.ok() || outcome.code() == Code::kCancelled || destroyed_) return {};
  const std::lock_guard errors(mutex_);
  const Clock::time_point now = Clock::now();
  std::erase_if(failed_merges_, [&](const auto& entry) { return entry.second.retry_at <= now; });
  failed_merges_[claim.parts.front().id()] = {
      now + (outcome.code() == Code::kDiskFull ? kFullDiskMergeRest : kFailedMergeRest), outcome};
  return outcome;
}

}  // namespace gorgeous::store
