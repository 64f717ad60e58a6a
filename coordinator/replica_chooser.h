#pragma once

#include <cstdint>
#include <map>
#include <memory_resource>
#include <mutex>
#include <span>

#include "common/metrics/metrics.h"
#include "coordinator/nodes.h"

namespace gorgeous::coordinator {

// Knows how busy each node is with searches, and when to ask a second replica. Thread-safe.
class ReplicaChooser {
 public:
  // Searches of one query in one shard, by node.
  using Loads = std::pmr::map<std::int64_t, std::size_t>;

  ReplicaChooser(const Nodes& nodes, Metrics& metrics);

  // The least loaded node with a replica in sync that is not among `tried`, or 0. One that has
  // missed heartbeats comes last. `planned` is what the caller is about to add.
  std::int64_t Choose(const Shard& shard, std::span<const std::int64_t> tried,
                      const Loads& planned);

  void Began(std::int64_t node_id, std::size_t load);
  // `took` is 0 for a call that failed.
  void Ended(std::int64_t node_id, std::size_t load, Clock::duration took);

  // How long to wait for a call before asking another replica too.
  Clock::duration HedgeDelay() const;
  // Always if the node has missed heartbeats, and otherwise for one call in twenty, so that hedges
  // cannot overload a cluster that is only busy.
  bool MayHedge(std::int64_t node_id);
  void CountRetry() const { retries_.Add(1); }

 private:
  const Nodes& nodes_;
  const Counter hedges_;
  const Counter retries_;
  mutable std::mutex mutex_;
  Loads loads_;
  std::size_t choices_ = 0;
  Clock::duration usual_{};
  int credit_ = 0;
};

}  // namespace gorgeous::coordinator
