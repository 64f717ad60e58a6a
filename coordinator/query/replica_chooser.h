#pragma once

#include <cstdint>
#include <map>
#include <memory_resource>
#include <span>

#include "common/base/mutex.h"
#include "common/metrics/metrics.h"
#include "coordinator/membership/membership.h"

namespace gorgeous::coordinator {

// Spreads searches over a shard's replicas by each node's load, and decides when to hedge: to ask a
// second replica too because the first is slow, and take whichever answer comes first. Thread-safe.
class ReplicaChooser {
 public:
  // By node. One query in one shard is one unit of load.
  using Loads = std::pmr::map<std::int64_t, std::size_t>;

  ReplicaChooser(const Membership& membership, Metrics& metrics);

  // The least loaded node with a replica in sync that is not among `tried`, or 0. One that has
  // missed heartbeats comes last. `planned` is the load that the caller is about to add.
  std::int64_t Choose(const Shard& shard, std::span<const std::int64_t> tried,
                      const Loads& planned);

  // A call to a node has begun, or ended.
  void Began(std::int64_t node_id, std::size_t load);
  // `took` is 0 for a call that failed.
  void Ended(std::int64_t node_id, std::size_t load, Clock::duration took);

  // How long to wait for a call before asking another replica too.
  Clock::duration HedgeDelay() const;
  // Allows a hedge if the node has missed heartbeats, and otherwise for one call in twenty, so that
  // hedges cannot overload a cluster that is only busy.
  bool MayHedge(std::int64_t node_id);
  void CountRetry() const { retries_.Add(1); }

 private:
  const Membership& membership_;
  const Counter hedges_;
  const Counter retries_;
  mutable Mutex mutex_;
  Loads loads_ GUARDED_BY(mutex_);
  std::size_t choices_ GUARDED_BY(mutex_) = 0;
  Clock::duration average_call_ GUARDED_BY(mutex_){};
  int hedge_credit_ GUARDED_BY(mutex_) = 0;  // Each call earns 1, and a hedge costs twenty.
};

}  // namespace gorgeous::coordinator
