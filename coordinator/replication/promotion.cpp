#include "coordinator/replication/promotion.h"

#include <algorithm>

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/rollback_edits.h"
#include "coordinator/membership/node_client.h"
#include "coordinator/membership/standbys.h"
#include "coordinator/placement/replica_placement.h"

namespace gorgeous::coordinator {
namespace {

Status CheckCandidate(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                      std::int64_t node_id) {
  const Shard& record = collection.shards[shard];
  const auto refuse = [&](std::string_view why) {
    return Error(Code::kFailedPrecondition, "cannot promote shard {} of '{}' on node {}: {}", shard,
                 collection.name, FormatId(node_id), why);
  };
  // A replica that has been moved away stays until its successor serves.
  if (record.ReplicaOn(node_id) == nullptr &&
      !cluster.catalog.view()->AwaitsDeletion(node_id, collection.id, record.generation, shard)) {
    return refuse("it has no replica of the shard");
  }
  if (!HasJoined(cluster.membership.States(), node_id)) return refuse("it is not live");
  return CheckIdle(*cluster.catalog.view(), collection.name);
}

// For a replica that is current, and has only just failed to answer.
bool IsReportedServing(const NodeStates& nodes, const Collection& collection, std::uint32_t shard) {
  return std::ranges::any_of(collection.shards[shard].InSync(), [&](std::int64_t node_id) {
    const internal::ReplicaReport* report = FindReport(nodes, node_id, collection, shard);
    return IsLive(nodes, node_id) && report != nullptr && report->active &&
           !report->__isset.problem;
  });
}

void MakeSoleReplica(Shard& shard, std::uint32_t replicas_wanted, std::int64_t node_id,
                     const Watermark& reached) {
  shard.watermark = reached;
  shard.clean = true;
  shard.never_written = reached.sequence == 0;
  for (Replica& replica : shard.replicas) {
    replica.in_sync = replica.node_id == node_id;
    replica.keep_beyond = std::min(replica.keep_beyond.value_or(reached), reached);
  }
  Replica& promoted = *shard.ReplicaOn(node_id);
  promoted.keep_beyond.reset();
  const std::int64_t replaced = std::exchange(promoted.replaces, 0);
  std::erase_if(shard.replicas,
                [&](const Replica& replica) { return replica.node_id == replaced; });
  MoveAwayIfSurplus(shard, replicas_wanted, node_id);
}

}  // namespace

Task<Result<std::vector<std::int64_t>>> Promote(const Cluster& cluster, WriteSequencer& sequencer,
                                                std::int32_t shard_number, std::int64_t node_id,
                                                bool allow_empty, const CallLimits& limits) {
  const ExclusiveLock writer = co_await sequencer.LockExclusively();
  ReplicatedLog& log = writer->log();
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection, sequencer.Refresh());
  CO_RETURN_IF_ERROR(CheckHasShard(*collection, shard_number));
  const auto shard = static_cast<std::uint32_t>(shard_number);
  CO_RETURN_IF_ERROR(CheckCandidate(cluster, *collection, shard, node_id));
  const Status current = co_await log.CheckHasCurrentReplica(shard);
  if (current.ok() || IsReportedServing(cluster.membership.States(), *collection, shard)) {
    co_return Error(Code::kFailedPrecondition,
                    "shard {} of '{}' has a replica with every acknowledged write, so there is "
                    "nothing to give up",
                    shard, collection->name);
  }
  CO_ASSIGN_OR_RETURN(
      const ReplicaState state,
      co_await ReadReplicaState(cluster, *collection, shard, node_id, std::nullopt));
  if (state.position.sequence == 0 && !allow_empty && !collection->shards[shard].never_written) {
    co_return Error(Code::kFailedPrecondition,
                    "node {} holds nothing of shard {} of '{}': give --allow-empty to go on with "
                    "an empty shard",
                    FormatId(node_id), shard, collection->name);
  }

  std::vector<std::int64_t> others;
  const CollectionEdit promote = [&](Collection& edited) {
    RETURN_IF_ERROR(CheckCandidate(cluster, edited, shard, node_id));
    others.clear();
    for (const Replica& replica : edited.shards[shard].replicas) {
      if (replica.node_id != node_id) others.push_back(replica.node_id);
    }
    MakeSoleReplica(edited.shards[shard], edited.replicas, node_id, state.position.watermark());
    edited.shards[shard].may_hold_duplicates = !edited.placed_by_id();
    return Status();
  };
  const std::function<Status()> record = [&] {
    RETURN_IF_ERROR(limits.Check(cluster.runtime));
    RETURN_IF_ERROR(sequencer.Refresh().status());
    RETURN_IF_ERROR(KeepSupersededReplicas(cluster.catalog, collection->id));
    return ReinstateReplica(cluster.catalog, *collection, shard, node_id, promote);
  };
  CO_RETURN_IF_ERROR(co_await cluster.WriteCatalog(record));
  // Standbys must know that it may hold duplicates before it serves.
  CO_RETURN_IF_ERROR(co_await cluster.standbys.AwaitCurrent());
  LogWarning(
      "shard {} of '{}': the replica on node {} is promoted, and the writes that it lacks are "
      "given up",
      shard, collection->name, FormatId(node_id));
  log.Forget(shard);
  const Status served = co_await log.ReconcileAfresh(shard);
  CO_RETURN_IF_ERROR(served.In("the replica is promoted, but does not serve yet"));
  // This needs every shard, and another may be waiting for its own promotion.
  static_cast<void>(co_await writer->migrations().Recover());
  co_return others;
}

}  // namespace gorgeous::coordinator
