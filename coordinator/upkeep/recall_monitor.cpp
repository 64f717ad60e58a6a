#include "coordinator/upkeep/recall_monitor.h"

#include <algorithm>
#include <array>
#include <set>

#include "common/process/log.h"
#include "coordinator/catalog/collection_edits.h"
#include "coordinator/upkeep/recall_meter.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// Measuring takes at most one in this many parts of a core's time, on each node that it asks.
constexpr int kTimePerWork = 40;
// So much may be spent ahead, so that one measurement does not hold up a new collection's first.
constexpr Clock::duration kTimeInAdvance = 20s;
// Between the measurements of one collection. The shorter is for one that had a small sample, or
// whose points have changed.
constexpr Clock::duration kShortInterval = 5s;
constexpr Clock::duration kUsualInterval = 30s;
// A measurement waits for a burst of queries to end, but for at most this many ticks.
constexpr int kMostTicksOfBurst = 5;
// Without queries, a collection is measured again once one in this many points has changed.
constexpr std::uint64_t kPointsPerChange = 20;
constexpr Clock::duration kQuietAfterWrites = 2s;
constexpr int kMostStepsOfCorrection = 6;
constexpr std::array kSettings = {Setting::kUnfamiliarEffort, Setting::kFamiliarEffort,
                                  Setting::kBreadth};

// A number that changes with each build of a shard, and each new router.
std::uint64_t BuildsOf(const Collection& collection) {
  auto builds = static_cast<std::uint64_t>(collection.router_id);
  for (const Shard& shard : collection.shards)
    builds += static_cast<std::uint64_t>(shard.generation);
  return builds;
}

std::size_t CountNodes(const Collection& collection) {
  std::set<std::int64_t> nodes;
  for (const Shard& shard : collection.shards) nodes.insert(shard.replicas.front().node_id);
  return nodes.size();
}

// A correction, and how the sample fared under it.
struct Trial {
  RecallCorrection correction;
  std::vector<QueryScore> scores;
};

// Raises the correction until the sample meets its target. Misses that effort hardly mends, such as
// those between exact copies, are not worth making every search costlier.
Task<Status> Raise(RecallMeter& meter, Trial& best) {
  constexpr double kLeastShareMended = 0.1;
  Trial trial = best;
  for (int step = 0; step < kMostStepsOfCorrection; ++step) {
    const RecallCorrection next = Raised(trial.correction, trial.scores);
    if (next == std::exchange(trial.correction, next)) break;
    CO_ASSIGN_OR_RETURN(trial.scores, co_await meter.Score(next));
    if (trial.scores.empty()) break;
    const MeasuredRecall measured = MeasuredRecall::Of(trial.scores);
    const double missed_before = 1 - MeasuredRecall::Of(best.scores).recall;
    if (measured.recall >= measured.target ||
        1 - measured.recall < (1 - kLeastShareMended) * missed_before)
      best = trial;
  }
  co_return Status();
}

// Lowers each setting for as long as the sample still meets its target.
Task<Status> Lower(RecallMeter& meter, Trial& best) {
  int steps = 0;
  for (const Setting setting : kSettings) {
    while (steps < kMostStepsOfCorrection) {
      Trial trial{Lowered(best.correction, setting, best.scores)};
      if (trial.correction == best.correction) break;
      ++steps;
      CO_ASSIGN_OR_RETURN(trial.scores, co_await meter.Score(trial.correction));
      if (trial.scores.empty() || Raised(trial.correction, trial.scores) != trial.correction) break;
      best = std::move(trial);
    }
  }
  co_return Status();
}

}  // namespace

RecallMonitor::RecallMonitor(const Cluster& cluster, Searcher& searcher, Activities& activities,
                             Metrics& metrics)
    : cluster_(cluster),
      searcher_(searcher),
      activities_(activities),
      work_seconds_(
          metrics.AddCounter("gorgeous_recall_measuring_seconds_total",
                             "An estimate of the nodes' CPU time for measuring recall.")) {}

std::optional<MeasuredRecall> RecallMonitor::Of(const Collection& collection) const {
  const MutexLock lock(mutex_);
  const auto found = watches_.find(collection.id);
  return found == watches_.end() ? std::nullopt : found->second.measured;
}

// It also notes what has happened since the last tick.
bool RecallMonitor::IsDue(const Collection& collection, Watch& watch) {
  const Clock::time_point now = cluster_.runtime.Now();
  const std::shared_ptr<Activity> activity = activities_.Of(collection);
  const std::uint64_t changed = activity->writes();
  if (std::exchange(watch.writes_lately, changed) != changed) watch.written_at = now;
  const std::uint64_t offered = activity->queries.offered();
  const bool burst_goes_on = std::exchange(watch.offered, offered) != offered;
  if (offered > 0)
    watch.ticks_with_queries = std::min(watch.ticks_with_queries + 1, kMostTicksOfBurst);

  if (now < watch.measured_at + kShortInterval || activity->is_relocating ||
      (burst_goes_on && watch.ticks_with_queries < kMostTicksOfBurst)) {
    return false;
  }
  if (watch.has_failed) return now >= watch.measured_at + kUsualInterval;
  if (offered > 0 && (now >= watch.measured_at + kUsualInterval ||
                      watch.queries_measured < QuerySample::kMaxQueries / 2))
    return true;
  return watch.measured &&
         (watch.builds != BuildsOf(collection) ||
          (changed != watch.writes &&
           changed - watch.writes >
               ReportedPoints(collection, cluster_.membership.States()) / kPointsPerChange));
}

void RecallMonitor::Tick() {
  if (!cluster_.catalog.CheckCurrent().ok()) return;
  MutexLock lock(mutex_);
  const ClusterViewPtr view = cluster_.catalog.view();
  EraseDropped(*view, watches_);
  CollectionPtr longest_due;
  for (const auto& [name, collection] : view->collections()) {
    Watch& watch = watches_[collection->id];
    if (IsDue(*collection, watch) &&
        (!longest_due || watch.measured_at < watches_[longest_due->id].measured_at))
      longest_due = collection;
  }
  const Clock::time_point now = cluster_.runtime.Now();
  if (!longest_due || is_running_ || earned_at_ > now + kTimeInAdvance) return;
  is_running_ = true;
  Watch& watch = watches_[longest_due->id];
  watch.writes = watch.writes_lately;
  watch.builds = BuildsOf(*longest_due);
  watch.ticks_with_queries = 0;
  const bool is_written = now < watch.written_at + kQuietAfterWrites;
  lock.unlock();
  cluster_.runtime.Spawn(Run(longest_due, is_written));
}

Task<> RecallMonitor::Run(CollectionPtr collection, bool is_written) {
  OwnSearches searches(cluster_, searcher_);
  const Status outcome = co_await Catching(MeasureAndCorrect(collection, is_written, searches));
  // A node that is away or busy is reported elsewhere.
  if (!outcome.ok() && !outcome.retryable() && cluster_.catalog.view()->Refresh(*collection).ok())
    LogWarning("cannot measure the recall of '{}': {}", collection->name, outcome.message());
  work_seconds_.Add(std::chrono::duration<double>(searches.work()).count());

  const Clock::time_point now = cluster_.runtime.Now();
  const MutexLock lock(mutex_);
  earned_at_ = std::max(earned_at_, now) + searches.work() * kTimePerWork / CountNodes(*collection);
  is_running_ = false;
  Watch& watch = watches_[collection->id];
  watch.measured_at = now;
  watch.has_failed = !outcome.ok();
}

// Each step is tried on the sample before clients get it.
Task<Status> RecallMonitor::MeasureAndCorrect(const CollectionPtr& collection, bool is_written,
                                              OwnSearches& searches) {
  const std::shared_ptr<Activity> activity = activities_.Of(*collection);
  RecallMeter meter(searches, collection, ReportedPoints(*collection, cluster_.membership.States()),
                    *activity, is_written, activity->queries.Take());
  Trial present{collection->correction};
  CO_ASSIGN_OR_RETURN(present.scores, co_await meter.Score(present.correction));
  if (present.scores.empty()) co_return Status();

  Trial best{WithoutStaleSavings(present.correction, present.scores), present.scores};
  if (Raised(best.correction, best.scores) != best.correction) {
    CO_RETURN_IF_ERROR(co_await Raise(meter, best));
  } else {
    CO_RETURN_IF_ERROR(co_await Lower(meter, best));
  }
  if (best.correction != present.correction) {
    const Status stored = co_await Store(*collection, best.correction);
    if (!stored.ok()) best = std::move(present);  // That is what clients still get.
  }
  const std::vector<QueryScore>& scores = best.scores;
  const MutexLock lock(mutex_);
  Watch& watch = watches_[collection->id];
  watch.measured = MeasuredRecall::Of(scores);
  watch.queries_measured = scores.size();
  co_return Status();
}

Task<Status> RecallMonitor::Store(const Collection& collection,
                                  const RecallCorrection& correction) {
  const CollectionEdit correct = [&](Collection& edited) -> Status {
    if (edited.shards.front().generation != collection.shards.front().generation)
      return {Code::kUnavailable, "it has been built anew meanwhile"};
    edited.correction = correction;
    return {};
  };
  const std::function<Status()> write = [&] {
    return EditCollection(cluster_.catalog, collection, correct);
  };
  CO_RETURN_IF_ERROR(co_await cluster_.WriteCatalog(write));
  LogInfo(
      "'{}' now takes {:.2f} times the effort for familiar queries, {:.2f} for others, and a "
      "routing breadth of {:.2f}",
      collection.name, correction.effort.familiar, correction.effort.unfamiliar,
      correction.breadth);
  co_return Status();
}

}  // namespace gorgeous::coordinator
