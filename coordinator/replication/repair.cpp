#include "coordinator/replication/repair.h"

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/membership/node_client.h"
#include "coordinator/replication/replica_check.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

Task<Status> VerifySource(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                          std::int64_t source, const CopyProgress& progress) {
  constexpr std::chrono::milliseconds kWantedCheckInterval{100};
  const CallLimits limits{cluster.runtime.Now() + std::chrono::milliseconds(kMaxCheckTimeoutMs)};
  const PendingFindings pending =
      co_await BeginReplicaCheck(cluster, collection, shard, source, limits);
  while (!pending.ready()) {
    CO_RETURN_IF_ERROR(progress(0));
    co_await pending.WaitFor(kWantedCheckInterval);
  }
  const Result<ReplicaFindings> findings = pending.Take();
  if (findings.ok() && findings->problems.empty()) co_return Status();
  co_return cluster.AttributeTo(
      source, shard,
      findings.ok() ? Status(Code::kCorruption, findings->problems[0]) : findings.status());
}

Task<Status> TakeOutOfSync(WriteSequencer& sequencer, const Collection& collection,
                           std::uint32_t shard, std::int64_t source, std::int64_t node_id) {
  const ExclusiveLock writer = co_await sequencer.LockExclusively();
  CO_ASSIGN_OR_RETURN(const CollectionPtr now, sequencer.Refresh());
  if (shard >= now->shards.size()) co_return Status(Code::kCancelled, "the shard is gone");
  // This shows that the source has every write, and still answers.
  CO_RETURN_IF_ERROR(co_await writer->log().ReconcileAfresh(shard));
  const CollectionEdit take_out = [&](Collection& edited) -> Status {
    if (edited.shards[shard].generation == collection.shards[shard].generation) {
      const Replica* intact = edited.shards[shard].ReplicaOn(source);
      Replica* damaged = edited.shards[shard].ReplicaOn(node_id);
      if (intact != nullptr && intact->in_sync && damaged != nullptr) {
        damaged->in_sync = false;
        edited.shards[shard].watermark = writer->log().position(shard).watermark();
        return {};
      }
    }
    return {Code::kCancelled, "the shard's replicas have changed"};
  };
  co_return co_await writer->log().shard_map().Edit(take_out);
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

Task<Status> Repair(const Cluster& cluster, WriteSequencer& sequencer, const Collection& collection,
                    std::uint32_t shard, std::int64_t source, std::int64_t node_id,
                    const CopyProgress& progress) {
  CO_RETURN_IF_ERROR(co_await VerifySource(cluster, collection, shard, source, progress));
  CO_RETURN_IF_ERROR(co_await TakeOutOfSync(sequencer, collection, shard, source, node_id));
  LogWarning("shard {} of '{}': the replica on node {} is damaged, and is copied from node {}",
             shard, collection.name, FormatId(node_id), FormatId(source));
  Status copied = co_await CopyReplica(cluster, collection, shard, source, node_id, progress);
  // If the copy failed, the damaged replica is still worth more in sync than out of it.
  CO_RETURN_IF_ERROR(co_await CatchUp(cluster, sequencer, collection, shard, node_id, progress));
  co_return copied;
}

}  // namespace gorgeous::coordinator
