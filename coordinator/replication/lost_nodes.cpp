#include "coordinator/replication/lost_nodes.h"

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/collection_edits.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/placement/replica_placement.h"

namespace gorgeous::coordinator {
namespace {

Task<Status> ReplaceReplicasOn(const Cluster& cluster, const NodeStates& nodes, std::int64_t lost) {
  const std::vector<CollectionPtr> collections = cluster.catalog.view()->Collections();
  MovePlanner planner(collections, PlaceableNodes(nodes));
  for (const CollectionPtr& collection : collections) {
    for (std::uint32_t shard = 0; shard < collection->shards.size(); ++shard) {
      const Shard& record = collection->shards[shard];
      const Replica* replica = record.ReplicaOn(lost);
      if (replica == nullptr) continue;
      // The target of a move is given up, and any other replica is moved.
      std::optional<Move> move;
      if (replica->replaces == 0) {
        if (HasLiveReplica(record, nodes)) move = planner.Replace(*collection, shard, lost);
        if (!move) continue;
        LogWarning("shard {} of '{}': node {} stays away, so node {} takes its place", shard,
                   collection->name, FormatId(lost), FormatId(move->to));
      }
      const CollectionEdit replace = [&](Collection& edited) {
        if (move) return move->Begin(edited);
        GiveUpMoves(edited, [&](std::uint32_t at, const Replica& made) {
          return at == shard && made.node_id == lost;
        });
        return Status();
      };
      const std::function<Status()> write = [&] {
        return EditCollection(cluster.catalog, *collection, replace);
      };
      CO_RETURN_IF_ERROR(co_await cluster.WriteCatalog(write));
    }
  }
  if (!nodes.at(lost).drained) co_return Status();
  const std::function<Status()> forget = [&] { return ForgetNode(cluster.catalog, lost); };
  co_return co_await cluster.WriteCatalog(forget);
}

}  // namespace

Task<> ReplaceLostNodes(const Cluster& cluster, const NodeStates& nodes,
                        Clock::duration replace_after) {
  for (const auto& [node_id, node] : nodes) {
    if (node.joined || node.silence < replace_after) continue;
    const Status outcome = co_await Catching(ReplaceReplicasOn(cluster, nodes, node_id));
    if (!outcome.ok())
      LogWarning("cannot replace node {}: {}", FormatId(node_id), outcome.message());
  }
}

}  // namespace gorgeous::coordinator
