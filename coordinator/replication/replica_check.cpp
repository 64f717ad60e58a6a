#include "coordinator/replication/replica_check.h"

#include "coordinator/membership/node_client.h"
#include "coordinator/membership/node_messages.h"

namespace gorgeous::coordinator {

void CheckReplica(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                  std::int64_t node_id, Clock::time_point deadline,
                  const Callback<ReplicaFindings>& done) {
  internal::OpenSnapshotRequest open;
  open.collection_id = collection.id;
  open.version = VersionOf(collection, shard);
  const Result<internal::OpenSnapshotReply> snapshot = cluster.nodes.Start(node_id, open).get();
  if (!snapshot.ok()) return done(snapshot.status());
  internal::CheckSnapshotRequest check;
  check.snapshot_id = snapshot->snapshot_id;
  check.config = ConfigOf(collection);
  cluster.nodes.Call(
      node_id, check, deadline, WaitPolicy::kWhileNodeIsHeard,
      [done](const Result<internal::CheckSnapshotReply>& reply) {
        if (!reply.ok()) return done(reply.status());
        const api::CheckShardReply& found = reply->findings;
        done(ReplicaFindings{found.problems, found.points, found.verified_bytes, reply->digest});
      });
}

}  // namespace gorgeous::coordinator
