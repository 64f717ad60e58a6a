#pragma once

#include <map>
#include <optional>

#include "common/base/mutex.h"
#include "coordinator/query/activity.h"
#include "coordinator/upkeep/correction.h"
#include "coordinator/upkeep/own_searches.h"

namespace gorgeous::coordinator {

// Measures the recall that each collection's real queries get, and corrects their effort and their
// routing until they meet their target. The correction is kept in the catalog. It measures one
// collection at a time, and only after queries or writes. docs/recall.md explains it. Thread-safe.
class RecallMonitor {
 public:
  RecallMonitor(const Cluster& cluster, Searcher& searcher, Activities& activities,
                Metrics& metrics);

  // Starts a measurement if one is due. To be called about once a second.
  void Tick();

  // Empty until the collection has been measured since this coordinator started.
  std::optional<MeasuredRecall> Of(const Collection& collection) const;

 private:
  // What is known of one collection.
  struct Watch {
    std::optional<MeasuredRecall> measured;
    Clock::time_point measured_at = Clock::time_point::min();
    std::uint64_t queries_measured = 0;
    // At the last measurement.
    std::uint64_t writes = 0;
    std::uint64_t builds = 0;
    bool has_failed = false;
    // At the last tick.
    std::uint64_t offered = 0;
    std::uint64_t writes_lately = 0;
    Clock::time_point written_at = Clock::time_point::min();
    int ticks_with_queries = 0;  // Since the last measurement.
  };

  bool IsDue(const Collection& collection, Watch& watch) REQUIRES(mutex_);
  Task<> Run(CollectionPtr collection, bool is_written);
  Task<Status> MeasureAndCorrect(const CollectionPtr& collection, bool is_written,
                                 OwnSearches& searches);
  Task<Status> Store(const Collection& collection, const RecallCorrection& correction);

  const Cluster cluster_;
  Searcher& searcher_;
  Activities& activities_;
  const Counter work_seconds_;

  mutable Mutex mutex_;
  std::map<std::int64_t, Watch> watches_ GUARDED_BY(mutex_);  // By the collection's id.
  bool is_running_ GUARDED_BY(mutex_) = false;
  // When the work done so far will have been earned, at the share of the time that it may take.
  Clock::time_point earned_at_ GUARDED_BY(mutex_) = Clock::time_point::min();
};

}  // namespace gorgeous::coordinator
