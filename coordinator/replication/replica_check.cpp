#include "coordinator/replication/replica_check.h"

#include "coordinator/membership/node_client.h"
#include "coordinator/membership/node_messages.h"

namespace gorgeous::coordinator {

Task<PendingFindings> BeginReplicaCheck(const Cluster& cluster, const Collection& collection,
                                        std::uint32_t shard, std::int64_t node_id,
                                        const CallLimits& limits) {
  const PendingFindings findings(cluster.runtime);
  internal::OpenSnapshotRequest open;
  open.collection_id = collection.id;
  open.version = VersionOf(collection, shard);
  const Result<internal::OpenSnapshotReply> snapshot = co_await cluster.nodes.Ask(node_id, open);
  if (!snapshot.ok()) {
    findings.Set(snapshot.status());
    co_return findings;
  }
  internal::CheckSnapshotRequest check;
  check.snapshot_id = snapshot->snapshot_id;
  check.config = ConfigOf(collection);
  cluster.nodes.Call(
      node_id, check, limits, [findings](const Result<internal::CheckSnapshotReply>& reply) {
        if (!reply.ok()) return findings.Set(reply.status());
        const api::CheckShardReply& found = reply->findings;
        findings.Set(
            ReplicaFindings{found.problems, found.points, found.verified_bytes, reply->digest});
      });
  co_return findings;
}

}  // namespace gorgeous::coordinator
