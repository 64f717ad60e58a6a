#include "coordinator/replication/repair.h"

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/check_shard.h"

namespace gorgeous::coordinator {
namespace {

Status VerifySource(NodeCalls& calls, const Collection& collection, std::uint32_t shard,
                    std::int64_t source, const CopyProgress& progress) {
  constexpr std::chrono::milliseconds kWantedCheckInterval{100};
  const auto verdict = std::make_shared<std::promise<Status>>();
  std::future<Status> outcome = verdict->get_future();
  CheckReplica(calls, collection, shard, source,
               Clock::now() + std::chrono::milliseconds(kMaxCheckTimeoutMs),
               [verdict](const Result<internal::CheckSnapshotReply>& reply) {
                 const bool faulted = reply.ok() && !reply->findings.problems.empty();
                 verdict->set_value(faulted ? Status(Code::kCorruption, reply->findings.problems[0])
                                            : reply.status());
               });
  while (outcome.wait_for(kWantedCheckInterval) != std::future_status::ready) {
    RETURN_IF_ERROR(progress(0));
  }
  const Status verified = outcome.get();
  return verified.ok() ? verified : calls.Blame(source, {&shard, 1}, verified);
}

Status TakeOutOfSync(Lane& lane, const Collection& collection, std::uint32_t shard,
                     std::int64_t source, std::int64_t node_id) {
  const Lane::Turn writer = lane.TakeTurn();
  // This shows that the source has every write, and still answers.
  writer->log().Doubt(shard);
  RETURN_IF_ERROR(FirstOf(writer->log().Level({&shard, 1})));
  return writer->log().layout().edit([&](Collection& edited) -> Status {
    if (shard < edited.shards.size() &&
        edited.shards[shard].generation == collection.shards[shard].generation) {
      const Copy* sound = edited.shards[shard].CopyOn(source);
      Copy* damaged = edited.shards[shard].CopyOn(node_id);
      if (sound != nullptr && sound->in_sync && damaged != nullptr) {
        damaged->in_sync = false;
        return {};
      }
    }
    return {Code::kCancelled, "the shard's replicas have changed"};
  });
}

}  // namespace

std::int64_t FindSoundReplica(const NodeStates& nodes, const Collection& collection,
                              std::uint32_t shard) {
  for (const std::int64_t node_id : collection.shards[shard].InSync()) {
    const internal::ReplicaReport* report = FindReport(nodes, node_id, collection, shard);
    if (IsLive(nodes, node_id) && report != nullptr && DamageOf(report).empty()) return node_id;
  }
  return 0;
}

Status Repair(NodeCalls& calls, Lane& lane, const Collection& collection, std::uint32_t shard,
              std::int64_t source, std::int64_t node_id, const CopyProgress& progress) {
  RETURN_IF_ERROR(VerifySource(calls, collection, shard, source, progress));
  RETURN_IF_ERROR(TakeOutOfSync(lane, collection, shard, source, node_id));
  LogWarning("shard {} of '{}': the replica on node {} is damaged, and is copied from node {}",
             shard, collection.name, FormatId(node_id), FormatId(source));
  Status copied = CopyReplica(calls, collection, shard, source, node_id, progress);
  // Even without the copy, it is worth more in sync.
  RETURN_IF_ERROR(CatchUp(calls, lane, collection, shard, node_id, progress));
  return copied;
}

}  // namespace gorgeous::coordinator
