#pragma once

#include <cstdint>

#include "common/base/callback.h"
#include "common/process/worker_pool.h"
#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"
#include "coordinator/membership/replica_deleter.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// Answers the heartbeats by which nodes join the cluster and stay live in it. It refuses a node
// that does not belong, records a new one in the catalog, and tells Membership of the rest.
// Thread-safe; never blocks.
class Heartbeats {
 public:
  // `catalog_pool` runs the writes of the catalog.
  Heartbeats(Catalog& catalog, Membership& membership, ReplicaDeleter& deleter,
             WorkerPool& catalog_pool)
      : catalog_(catalog),
        membership_(membership),
        deleter_(deleter),
        catalog_pool_(catalog_pool) {}

  // `connection_id` names the connection that the heartbeat came by.
  void Handle(internal::HeartbeatRequest request, std::uint64_t connection_id,
              const Callback<internal::HeartbeatReply>& done);

 private:
  Status CheckMayJoin(const internal::HeartbeatRequest& request, const ClusterView& view);
  internal::HeartbeatReply Accept(internal::HeartbeatRequest request, std::uint64_t connection_id);

  Catalog& catalog_;
  Membership& membership_;
  ReplicaDeleter& deleter_;
  WorkerPool& catalog_pool_;
};

}  // namespace gorgeous::coordinator
