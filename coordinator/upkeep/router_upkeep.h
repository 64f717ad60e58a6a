#pragma once

#include <atomic>
#include <map>

#include "common/base/mutex.h"
#include "coordinator/placement/router/router_builder.h"
#include "coordinator/query/activity.h"
#include "coordinator/replication/write_sequencer.h"
#include "coordinator/upkeep/own_searches.h"

namespace gorgeous::coordinator {

// Keeps the routers of collections that are partitioned by similarity in step with their points. A
// collection that upserts have filled gets its first router, and a router is updated once enough
// points have changed. It works on one collection at a time, and leaves alone those that run a job.
// docs/partitioning.md explains it. Thread-safe.
class RouterUpkeep {
 public:
  // A first router moves nearly every point. A larger collection is left for an operator to
  // reshard.
  static constexpr std::uint64_t kMaxPointsToRelocate = 250'000;

  RouterUpkeep(const Cluster& cluster, Searcher& searcher, WriteSequencers& sequencers,
               Activities& activities, Metrics& metrics);

  // Starts the work that is due, if any. To be called a few times a second.
  void Tick();
  // Makes the work under way end soon.
  void Stop() { is_stopping_ = true; }

 private:
  // What is known of one collection.
  struct Watch {
    std::int64_t router_id = 0;
    std::uint64_t changed_at_router = 0;  // Activity::points_changed, when that router was sampled.
    std::uint64_t changed_lately = 0;     // The same at the last tick.
    std::uint64_t changed_before_job = 0;  // The same at the last tick without a job.
    Clock::time_point written_at;
    Clock::time_point not_before;
    Clock::duration rest_after_failure{};
    std::uint64_t points_without_router = 0;  // If its points were too alike to learn one from.
  };
  // An even sample of a collection's vectors.
  struct Sampled {
    RouterBuilder::Options options;
    std::uint64_t points_changed = 0;  // When it was drawn.
    std::string vectors;
    std::vector<std::uint32_t> shards;  // Of each vector.
    std::vector<float> queries;         // The sample queries that it was built for, if any.
  };
  using RowsWanted = std::uint64_t (*)(const RouterBuilder::Options&);

  bool IsDue(const ClusterView& view, const Collection& collection, Watch& watch,
             const NodeStates& nodes) REQUIRES(mutex_);
  Task<> Run(CollectionPtr collection);
  Task<Status> TakeNextStep(const CollectionPtr& collection);
  Task<Status> LearnFirstRouter(const CollectionPtr& collection);
  Task<Status> UpdateRouter(const CollectionPtr& collection);
  Task<Result<Sampled>> Sample(const CollectionPtr& collection, RowsWanted rows_wanted);
  Task<Status> Publish(const Collection& collection, const std::shared_ptr<const Router>& router,
                       const Sampled& sample);
  Status CheckNotStopping() const;

  const Cluster cluster_;
  Searcher& searcher_;
  WriteSequencers& sequencers_;
  Activities& activities_;
  const Counter updates_;
  std::atomic<bool> is_stopping_ = false;

  Mutex mutex_;
  std::map<std::int64_t, Watch> watches_ GUARDED_BY(mutex_);  // By the collection's id.
  bool is_running_ GUARDED_BY(mutex_) = false;
};

}  // namespace gorgeous::coordinator
