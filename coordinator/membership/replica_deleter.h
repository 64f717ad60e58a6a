#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "common/base/mutex.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/membership/cluster.h"

namespace gorgeous::coordinator {

// Sends each node its pending deletions, and clears them from the catalog once the node has
// confirmed them. A node has one such call under way at most, so that no order is sent again after
// it has been cleared.
//
// A replica that is superseded, as by a move or a job, is kept until its successor is seen to
// serve, since that one's folder may meanwhile have been put back from before. Thread-safe; never
// blocks.
class ReplicaDeleter {
 public:
  ReplicaDeleter(const Cluster& cluster, Membership& membership)
      : cluster_(cluster), membership_(membership) {}

  // Sends a connected node whatever is due. One that `has_just_connected` joins once that call has
  // ended, or at once if nothing is due.
  void OnHeartbeat(std::int64_t node_id, bool has_just_connected);

  // Calls every connected node now, even one with nothing due, since the reply carries a fresh
  // report. It ends once all have answered or failed; those are tried again later.
  Task<> SendToAll();

 private:
  struct Peer {
    bool calling = false;
    Clock::time_point retry_at;
    std::vector<Future<Status>> waiting;  // For the call after the one under way.
  };

  DeletionBatch Due(std::int64_t node_id) const;
  Task<> SendToEach(bool only_where_due);
  Task<> CallWhileWanted(std::int64_t node_id);
  Task<Status> Call(std::int64_t node_id, std::int64_t serial);

  const Cluster cluster_;
  Membership& membership_;
  Mutex mutex_;
  std::int64_t last_serial_ GUARDED_BY(mutex_) = 0;
  std::map<std::int64_t, Peer> peers_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
