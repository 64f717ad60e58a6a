#pragma once

#include <cstdint>

#include "common/base/callback.h"
#include "common/base/cancellation.h"
#include "coordinator/membership/refused_nodes.h"
#include "coordinator/membership/replica_deleter.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// Answers the heartbeats by which nodes join the cluster and stay live in it. It refuses a node
// that does not belong, finds out from the others whether the catalog is outdated, registers each
// new process, and tells Membership of the rest. Thread-safe; never blocks.
class Heartbeats {
 public:
  // The connection that a heartbeat came by.
  struct Connection {
    std::uint64_t id = 0;
    Cancellation closure;
  };

  Heartbeats(const Cluster& cluster, Membership& membership, RefusedNodes& refused,
             ReplicaDeleter& deleter)
      : cluster_(cluster), membership_(membership), refused_(refused), deleter_(deleter) {}

  void Handle(internal::HeartbeatRequest request, const Connection& connection,
              const Callback<internal::HeartbeatReply>& done);

 private:
  Status CheckMayJoin(const internal::HeartbeatRequest& request, const ClusterView& view);
  Status CheckCatalogAgainst(const internal::HeartbeatRequest& request, const ClusterView& view);
  Status ConfirmCatalog(const internal::HeartbeatRequest& request, const ClusterView& view);
  // Notes that the node has vouched for the catalog. Returns whether it must wait for others to.
  bool MustWait(const internal::HeartbeatRequest& request, const ClusterView& view);
  // Waits for the catalog's store.
  Status Register(const internal::HeartbeatRequest& request);
  Result<internal::HeartbeatReply> Accept(internal::HeartbeatRequest request,
                                          const Connection& connection);

  const Cluster cluster_;
  Membership& membership_;
  RefusedNodes& refused_;
  ReplicaDeleter& deleter_;
};

}  // namespace gorgeous::coordinator
