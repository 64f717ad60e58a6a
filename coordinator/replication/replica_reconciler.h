#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <tuple>
#include <vector>

#include "common/base/mutex.h"
#include "common/metrics/metrics.h"
#include "coordinator/replication/write_sequencer.h"

namespace gorgeous::coordinator {

// A control loop that makes the replicas match what the catalog asks for. Several times a second it
// compares the two, and starts whatever task is missing: it verifies the replicas of a node that
// has joined, catches up those that are out of sync, repairs damaged ones, and replaces the
// replicas of a node that stays away. It also tells each node whether it is ready. Thread-safe;
// never blocks.
class ReplicaReconciler {
 public:
  struct CatchUpState {
    double progress = 0;  // From 0 to 1.
    Status error;         // Of the last try.
  };

  // A node that has been away for `replace_after` has its replicas made again elsewhere.
  ReplicaReconciler(const Cluster& cluster, Membership& membership, WriteSequencers& sequencers,
                    Clock::duration replace_after, Metrics& metrics);

  void Start();
  // Starts the next scan at once, for a caller that has just changed the catalog.
  void Wake() const { membership_.changes().Notify(); }
  CatchUpState CatchUpStateOf(const Collection& collection, std::uint32_t shard,
                              std::int64_t node_id) const;
  // Ends the loop, and cancels the tasks under way.
  void Stop();

 private:
  enum class TaskKind : std::uint8_t { kVerify, kCatchUp, kRepair };

  // A collection, a shard and a node. Node 0 stands for kVerify, which covers all shards.
  using TaskKey = std::tuple<std::int64_t, std::uint32_t, std::int64_t>;
  // The circumstances that call for a task. When they change the task starts afresh, even if it was
  // done or was backing off: a node that has joined again may have different data.
  struct Trigger {
    TaskKind kind = TaskKind::kCatchUp;
    std::vector<std::uint64_t> sessions;  // Of the joined nodes that it concerns, sorted.
    // The in-sync replicas on those that do not serve: a shard, and its node. Sorted.
    std::vector<std::pair<std::uint32_t, std::int64_t>> out_of_service;
  };
  struct TaskState {
    bool running = false;
    bool wanted = false;  // By the latest scan.
    Trigger trigger;
    bool has_ended = false;  // At least once for this trigger.
    Clock::time_point retry_at;
    Clock::duration backoff{};
    CatchUpState state;
  };
  // What a scan finds of one node's replicas.
  struct Readiness {
    std::size_t lagging = 0;
    bool verified = true;
    bool examined = true;
    bool stopped = false;
  };
  using Readinesses = std::map<std::int64_t, Readiness>;

  Task<> Run();
  void Scan(const NodeStates& nodes);
  void ScanCollection(const CollectionPtr& collection, const NodeStates& nodes,
                      Readinesses& readiness);
  // Starts the catch-up or the repair that a replica on a live node needs, if any can work.
  void ScanReplica(const CollectionPtr& collection, std::uint32_t shard, const Replica& replica,
                   const NodeStates& nodes);
  // Returns whether the caller is to start the task: not if it runs already, has succeeded for this
  // `trigger`, is backing off, or too many of its kind run.
  bool ShouldStart(const TaskKey& key, Trigger trigger);
  // Whether the task has ended since these sessions began.
  bool HasEnded(const TaskKey& key, const std::vector<std::uint64_t>& sessions) const;
  Task<> RunTask(TaskKey key, Task<Status> work);
  Task<Status> Verify(CollectionPtr collection);
  // Catches the replica up. If `repair_source` is a node, it first repairs it from that one.
  Task<Status> BringInSync(CollectionPtr collection, std::uint32_t shard, std::int64_t node_id,
                           std::int64_t repair_source);

  const Cluster cluster_;
  Membership& membership_;
  WriteSequencers& sequencers_;
  const Clock::duration replace_after_;
  const Counter caught_up_;
  std::atomic<bool> stopping_ = false;

  mutable Mutex mutex_;
  std::map<TaskKey, TaskState> tasks_ GUARDED_BY(mutex_);
  std::size_t verifications_ GUARDED_BY(mutex_) = 0;
  std::size_t catch_ups_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::coordinator
