#pragma once

#include <condition_variable>
#include <cstdint>
#include <map>
#include <mutex>
#include <thread>
#include <tuple>

#include "common/metrics/metrics.h"
#include "coordinator/replication/lane.h"

namespace gorgeous::coordinator {

// Works towards what the catalog asks for, without being told to: it catches replicas up, repairs
// those that are damaged, levels those of a node that has returned, and replaces those of a node
// that stays away. Thread-safe.
class Keeper {
 public:
  // How a replica's catching up goes.
  struct Effort {
    double progress = 0;
    Status error;  // Of the last try.
  };

  Keeper(Catalog& catalog, NodeCalls& calls, Lanes& lanes, Clock::duration replace_after,
         Metrics& metrics);
  ~Keeper() { Stop(); }

  void Start();
  // Looks at the catalog now, and not only in a moment.
  void Wake();
  Effort EffortFor(const Collection& collection, std::uint32_t shard, std::int64_t node_id) const;
  void Stop();

 private:
  // A collection, a shard and a node. Node 0 stands for levelling the whole collection.
  using TaskKey = std::tuple<std::int64_t, std::uint32_t, std::int64_t>;
  struct Task {
    bool running = false;
    bool wanted = false;  // By the latest look at the catalog.
    std::uint64_t occasion = 0;
    bool done = false;  // For this occasion.
    Clock::time_point retry_at;
    Clock::duration delay{};
    Effort effort;
  };

  enum class Work : std::uint8_t { kLevel, kCatchUp, kRepair };

  void Run();
  void Look();
  bool NeedsTending(const Collection& collection, const NodeStates& nodes) const;
  void Tend(const CollectionPtr& collection, const NodeStates& nodes);
  void ReplaceLost(const NodeStates& nodes);
  // Runs `work` unless it runs already, has succeeded for this `occasion`, or has just failed.
  void Want(Work kind, const TaskKey& key, std::uint64_t occasion, std::function<Status()> work);
  Status Level(const CollectionPtr& collection);
  // With a `sound` node, it repairs the replica from that one.
  Status Sync(const CollectionPtr& collection, std::uint32_t shard, std::int64_t node_id,
              std::int64_t sound);

  Catalog& catalog_;
  NodeCalls& calls_;
  Lanes& lanes_;
  const Clock::duration replace_after_;
  const Counter caught_up_;

  mutable std::mutex mutex_;
  std::condition_variable woken_;
  bool awake_ = false;
  bool stopping_ = false;
  std::map<TaskKey, Task> tasks_;
  WorkerPool levelling_;
  WorkerPool syncing_;
  std::thread thread_;
};

}  // namespace gorgeous::coordinator
