#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <vector>

#include "common/base/mutex.h"
#include "common/base/shared_guard.h"
#include "common/process/worker_pool.h"
#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"

namespace gorgeous::coordinator {

class NodeClient;

// Sends each node its pending deletions, and clears them from the catalog once the node has
// confirmed them. A node has one such call under way at most, so that no order is sent again after
// it has been cleared. Thread-safe; never blocks.
class ReplicaDeleter {
 public:
  // `catalog_pool` runs the writes of the catalog.
  ReplicaDeleter(Catalog& catalog, Membership& membership, NodeClient& nodes,
                 WorkerPool& catalog_pool)
      : catalog_(catalog), membership_(membership), nodes_(nodes), catalog_pool_(catalog_pool) {}

  // Sends the node whatever is due. A node that `has_connected` just now becomes live once that
  // call has ended, or at once if nothing is due.
  void OnHeartbeat(std::int64_t node_id, bool has_connected);

  // Calls every connected node now, even one with nothing due, since the reply carries a fresh
  // report. `done` runs once all have answered or failed; those are tried again later.
  void SendToAll(std::function<void()> done);

 private:
  struct Peer {
    bool calling = false;
    Clock::time_point retry_at;
    std::vector<SharedGuard> waiting;  // Held until the call after the one under way has ended.
  };

  struct Call {
    std::int64_t node_id = 0;
    std::int64_t serial = 0;
    std::vector<SharedGuard> waiting;
  };

  Call Begin(std::int64_t node_id) REQUIRES(mutex_);
  void Send(const Call& call) EXCLUDES(mutex_);
  void End(std::int64_t node_id, const Status& outcome);

  Catalog& catalog_;
  Membership& membership_;
  NodeClient& nodes_;
  WorkerPool& catalog_pool_;
  Mutex mutex_;
  std::int64_t last_serial_ GUARDED_BY(mutex_) = 0;
  std::map<std::int64_t, Peer> peers_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
