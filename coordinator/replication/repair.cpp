#include "coordinator/replication/repair.h"

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/replication/replica_check.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

Status VerifySource(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                    std::int64_t source, const CopyProgress& progress) {
  constexpr std::chrono::milliseconds kWantedCheckInterval{100};
  const auto verdict = std::make_shared<std::promise<Status>>();
  std::future<Status> outcome = verdict->get_future();
  CheckReplica(cluster, collection, shard, source,
               Clock::now() + std::chrono::milliseconds(kMaxCheckTimeoutMs),
               [verdict](const Result<ReplicaFindings>& reply) {
                 const bool faulted = reply.ok() && !reply->problems.empty();
                 verdict->set_value(faulted ? Status(Code::kCorruption, reply->problems[0])
                                            : reply.status());
               });
  while (outcome.wait_for(kWantedCheckInterval) != std::future_status::ready) {
    RETURN_IF_ERROR(progress(0));
  }
  const Status verified = outcome.get();
  return verified.ok() ? verified : cluster.AttributeTo(source, {&shard, 1}, verified);
}

Status TakeOutOfSync(WriteSequencer& sequencer, const Collection& collection, std::uint32_t shard,
                     std::int64_t source, std::int64_t node_id) {
  const ExclusiveLock writer = sequencer.LockExclusively();
  // This shows that the source has every write, and still answers.
  writer->log().RequireReconciliation(shard);
  RETURN_IF_ERROR(FirstOf(writer->log().Reconcile({&shard, 1})));
  return writer->log().shard_map().edit([&](Collection& edited) -> Status {
    if (shard < edited.shards.size() &&
        edited.shards[shard].generation == collection.shards[shard].generation) {
      const Replica* intact = edited.shards[shard].ReplicaOn(source);
      Replica* damaged = edited.shards[shard].ReplicaOn(node_id);
      if (intact != nullptr && intact->in_sync && damaged != nullptr) {
        damaged->in_sync = false;
        return {};
      }
    }
    return {Code::kCancelled, "the shard's replicas have changed"};
  });
}

}  // namespace

std::int64_t FindIntactReplica(const NodeStates& nodes, const Collection& collection,
                               std::uint32_t shard) {
  for (const std::int64_t node_id : collection.shards[shard].InSync()) {
    const internal::ReplicaReport* report = FindReport(nodes, node_id, collection, shard);
    if (IsLive(nodes, node_id) && report != nullptr && DamageOf(report).empty()) return node_id;
  }
  return 0;
}

Status Repair(const Cluster& cluster, WriteSequencer& sequencer, const Collection& collection,
              std::uint32_t shard, std::int64_t source, std::int64_t node_id,
              const CopyProgress& progress) {
  RETURN_IF_ERROR(VerifySource(cluster, collection, shard, source, progress));
  RETURN_IF_ERROR(TakeOutOfSync(sequencer, collection, shard, source, node_id));
  LogWarning("shard {} of '{}': the replica on node {} is damaged, and is copied from node {}",
             shard, collection.name, FormatId(node_id), FormatId(source));
  Status copied = CopyReplica(cluster, collection, shard, source, node_id, progress);
  // If the copy failed, the damaged replica is still worth more in sync than out of it.
  RETURN_IF_ERROR(CatchUp(cluster, sequencer, collection, shard, node_id, progress));
  return copied;
}

}  // namespace gorgeous::coordinator
