#pragma once

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <set>
#include <thread>
#include <tuple>

#include "common/base/mutex.h"
#include "common/metrics/metrics.h"
#include "coordinator/replication/write_sequencer.h"

namespace gorgeous::coordinator {

// A control loop that makes the replicas match what the catalog asks for. Several times a second it
// compares the two, and starts whatever task is missing: it catches up replicas that are out of
// sync, repairs damaged ones, reconciles the logs of a node that has returned, and replaces the
// replicas of a node that stays away. Thread-safe.
class ReplicaReconciler {
 public:
  struct CatchUpState {
    double progress = 0;  // From 0 to 1.
    Status error;         // Of the last try.
  };

  // A node that has been away for `replace_after` has its replicas made again elsewhere.
  ReplicaReconciler(const Cluster& cluster, WriteSequencers& sequencers,
                    Clock::duration replace_after, Metrics& metrics);
  ~ReplicaReconciler() { Stop(); }

  void Start();
  // Starts the next scan at once, for a caller that has just changed the catalog.
  void Wake();
  CatchUpState CatchUpStateOf(const Collection& collection, std::uint32_t shard,
                              std::int64_t node_id) const;
  // Cancels the tasks under way, and waits for them.
  void Stop();

 private:
  enum class TaskKind : std::uint8_t { kReconcileLogs, kCatchUp, kRepair };

  // A collection, a shard and a node. Node 0 stands for kReconcileLogs, which covers all shards.
  using TaskKey = std::tuple<std::int64_t, std::uint32_t, std::int64_t>;
  // The circumstances that call for a task. When they change the task starts afresh, even if it was
  // done or was backing off: a node that has joined again may have different data.
  struct Trigger {
    TaskKind kind = TaskKind::kCatchUp;
    std::map<std::int64_t, std::uint64_t> connections;  // Of the live nodes that it concerns.
    std::set<std::pair<std::uint32_t, std::int64_t>> out_of_service;  // A shard, and its node.

    bool operator==(const Trigger&) const = default;
  };
  struct Task {
    bool running = false;
    bool wanted = false;  // By the latest scan.
    Trigger trigger;
    bool done = false;
    Clock::time_point retry_at;
    Clock::duration backoff{};
    CatchUpState state;
  };

  void Run();
  void Scan();
  bool NeedsScan(const Collection& collection, const NodeStates& nodes) const;
  void ScanCollection(const CollectionPtr& collection, const NodeStates& nodes);
  // Starts the catch-up or the repair that a replica on a live node needs, if any can work.
  void ScanReplica(const CollectionPtr& collection, std::uint32_t shard, const Replica& replica,
                   const NodeStates& nodes);
  void ReplaceLostNodes(const NodeStates& nodes);
  // Starts `work` unless it runs already, has succeeded for this `trigger`, or is backing off.
  void EnsureTask(const TaskKey& key, const Trigger& trigger, std::function<Status()> work);
  Status ReconcileLogs(const CollectionPtr& collection);
  // Catches the replica up. If `repair_source` is a node, it first repairs it from that one.
  Status BringInSync(const CollectionPtr& collection, std::uint32_t shard, std::int64_t node_id,
                     std::int64_t repair_source);

  const Cluster cluster_;
  WriteSequencers& sequencers_;
  const Clock::duration replace_after_;
  const Counter caught_up_;

  mutable Mutex mutex_;
  std::condition_variable woken_;
  bool awake_ GUARDED_BY(mutex_) = false;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::map<TaskKey, Task> tasks_ GUARDED_BY(mutex_);
  WorkerPool log_pool_;
  WorkerPool catch_up_pool_;
  std::thread thread_;
};

}  // namespace gorgeous::coordinator
