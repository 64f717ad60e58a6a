#include "coordinator/placement/replica_placement.h"

#include <algorithm>
#include <tuple>
#include <utility>

namespace gorgeous::coordinator {
namespace {

// A replica that is itself the target of a move cannot move, and none can move to two places.
bool CanMove(const Shard& shard, std::int64_t from, std::int64_t to) {
  const Replica* replica = shard.ReplicaOn(from);
  return replica != nullptr && !shard.IsMoving(*replica) && shard.ReplicaOn(to) == nullptr;
}

ReplicaCounts CountReplicasOf(const Collection& collection, ReplicaCounts counts = {}) {
  for (const Shard& shard : collection.shards) {
    for (const Replica& replica : shard.replicas) {
      if (shard.ReplacementOf(replica.node_id) == nullptr) ++counts[replica.node_id];
    }
  }
  return counts;
}

void RemoveReplicas(Collection& edited, const HealthOf& health_of, bool evenly) {
  ReplicaCounts counts = CountReplicasOf(edited);
  for (const std::uint32_t number : edited.AllShards()) {
    Shard& shard = edited.shards[number];
    const auto worth = [&](const Replica& replica) {
      const auto load = static_cast<std::int64_t>(evenly ? counts[replica.node_id] : 0);
      // The target of a move goes only together with the replica that it replaces.
      return std::tuple(replica.replaces != 0, replica.in_sync, health_of(number, replica.node_id),
                        -load);
    };
    const auto is_worth_less = [&](const Replica& a, const Replica& b) {
      return worth(a) < worth(b);
    };
    while (shard.CountAfterMoves() > edited.replicas) {
      const std::int64_t node_id =
          std::min_element(shard.replicas.rbegin(), shard.replicas.rend(), is_worth_less)->node_id;
      const Replica* replacement = shard.ReplacementOf(node_id);
      --counts[replacement != nullptr ? replacement->node_id : node_id];
      std::erase_if(shard.replicas, [&](const Replica& replica) {
        return replica.node_id == node_id || replica.replaces == node_id;
      });
    }
  }
}

}  // namespace

ReplicaCounts CountReplicasByNode(std::span<const CollectionPtr> collections) {
  ReplicaCounts counts;
  for (const CollectionPtr& collection : collections)
    counts = CountReplicasOf(*collection, std::move(counts));
  return counts;
}

Result<std::vector<Shard>> PlaceShards(std::uint32_t shards, std::uint32_t replicas,
                                       std::vector<std::int64_t> placeable_nodes,
                                       std::span<const CollectionPtr> existing) {
  if (placeable_nodes.empty()) {
    return Status(Code::kUnavailable,
                  "the cluster has no live node that takes replicas: start a gorgeous-shard");
  }
  if (replicas > placeable_nodes.size()) {
    return Error(
        Code::kFailedPrecondition,
        "{} replicas need as many live nodes that are not drained, but the cluster has {}: "
        "start more nodes, or ask for fewer replicas",
        replicas, placeable_nodes.size());
  }
  ReplicaCounts load = CountReplicasByNode(existing);
  std::ranges::sort(placeable_nodes, {},
                    [&](std::int64_t node) { return std::pair(load[node], node); });
  std::vector<Shard> placed(shards);
  std::size_t assigned = 0;
  for (Shard& shard : placed) {
    while (shard.replicas.size() < replicas) {
      shard.replicas.push_back({placeable_nodes[assigned++ % placeable_nodes.size()]});
    }
  }
  return placed;
}

std::size_t AddReplicas(Collection& edited, std::uint32_t wanted, const HealthOf& health_of,
                        const std::vector<std::int64_t>& placeable_nodes,
                        std::span<const CollectionPtr> all) {
  ReplicaCounts own = CountReplicasOf(edited);
  ReplicaCounts totals = CountReplicasByNode(all);
  // Returns 0 if every placeable node has the shard.
  const auto choose_node = [&](const Shard& shard) -> std::int64_t {
    std::vector<std::int64_t> free = placeable_nodes;
    std::erase_if(free, [&](std::int64_t node) { return shard.ReplicaOn(node) != nullptr; });
    if (free.empty()) return 0;
    return std::ranges::min(free, {},
                            [&](std::int64_t node) { return std::pair(own[node], totals[node]); });
  };
  std::vector<std::pair<Shard*, std::size_t>> added;  // Each with its place in the shard's list.
  for (const std::uint32_t number : edited.AllShards()) {
    Shard& shard = edited.shards[number];
    const auto counts = [&](const Replica& replica) {
      return health_of(number, replica.node_id) == Health::kSound &&
             shard.ReplacementOf(replica.node_id) == nullptr;
    };
    while (std::ranges::count_if(shard.replicas, counts) < wanted) {
      const std::int64_t chosen = choose_node(shard);
      if (chosen == 0) break;
      added.emplace_back(&shard, shard.replicas.size());
      shard.replicas.push_back({.node_id = chosen, .in_sync = false});
      ++own[chosen];
      ++totals[chosen];
    }
  }
  // The last shards may have had to pass over the emptiest node, which an earlier one can take.
  for (const auto& [shard, place] : added) {
    std::int64_t& node = shard->replicas[place].node_id;
    const std::int64_t other = choose_node(*shard);
    if (other == 0 || own[other] + 1 >= own[node]) continue;
    --own[std::exchange(node, other)];
    ++own[other];
  }
  return added.size();
}

void RemoveNewestReplicas(Collection& edited, const HealthOf& health_of) {
  RemoveReplicas(edited, health_of, /*evenly=*/false);
}

void RemoveReplicasEvenly(Collection& edited, const HealthOf& health_of) {
  RemoveReplicas(edited, health_of, /*evenly=*/true);
}

Status Move::Begin(Collection& edited) const {
  if (shard >= edited.shards.size() || !CanMove(edited.shards[shard], from, to)) {
    return Error(Code::kUnavailable, "the replicas of shard {} have just changed", shard);
  }
  edited.shards[shard].replicas.push_back({.node_id = to, .in_sync = false, .replaces = from});
  return {};
}

void GiveUpMoves(Collection& edited,
                 const std::function<bool(std::uint32_t, const Replica&)>& chosen) {
  for (const std::uint32_t shard : edited.AllShards()) {
    std::erase_if(edited.shards[shard].replicas, [&](const Replica& replica) {
      return replica.replaces != 0 && chosen(shard, replica);
    });
  }
}

void MoveAwayIfSurplus(Shard& shard, std::uint32_t wanted, std::int64_t node_id) {
  if (shard.CountAfterMoves() <= wanted || shard.ReplacementOf(node_id) != nullptr) return;
  for (Replica& replica : shard.replicas) {
    if (shard.IsMoving(replica) || replica.node_id == node_id) continue;
    replica.replaces = node_id;
    return;
  }
  // Every other replica is moving itself. The source of one such move goes now, since it is out of
  // sync, and that frees the move's target.
  const auto target = std::ranges::find_if(
      shard.replicas, [](const Replica& replica) { return replica.replaces != 0; });
  const std::int64_t source = std::exchange(target->replaces, node_id);
  std::erase_if(shard.replicas, [&](const Replica& replica) { return replica.node_id == source; });
}

MovePlanner::MovePlanner(std::vector<CollectionPtr> collections,
                         std::vector<std::int64_t> placeable_nodes)
    : collections_(std::move(collections)),
      placeable_nodes_(std::move(placeable_nodes)),
      totals_(CountReplicasByNode(collections_)) {
  for (const CollectionPtr& collection : collections_) {
    counts_.push_back(CountReplicasByNode({&collection, 1}));
  }
}

Move MovePlanner::Make(std::size_t collection, std::uint32_t shard, std::int64_t from,
                       std::int64_t to) {
  Move move{collections_[collection], shard, from, to};
  auto edited = std::make_shared<Collection>(*move.collection);
  edited->shards[shard].replicas.push_back({.node_id = to, .in_sync = false, .replaces = from});
  collections_[collection] = std::move(edited);
  for (ReplicaCounts* counts : {&counts_[collection], &totals_}) {
    --(*counts)[from];
    ++(*counts)[to];
  }
  return move;
}

std::optional<Move> MovePlanner::Replace(const Collection& collection, std::uint32_t shard,
                                         std::int64_t from) {
  const std::size_t index =
      std::ranges::find(collections_, collection.id, &Collection::id) - collections_.begin();
  std::vector<std::int64_t> free = placeable_nodes_;
  std::erase_if(free, [&](std::int64_t to) {
    return !CanMove(collections_[index]->shards[shard], from, to);
  });
  if (free.empty()) return {};
  return Make(index, shard, from, std::ranges::min(free, {}, [&](std::int64_t node) {
                return std::pair(counts_[index][node], totals_[node]);
              }));
}

std::optional<Move> MovePlanner::Between(std::size_t collection, std::int64_t from,
                                         std::int64_t to) {
  const std::vector<Shard>& shards = collections_[collection]->shards;
  for (std::uint32_t shard = 0; shard < shards.size(); ++shard) {
    if (CanMove(shards[shard], from, to)) return Make(collection, shard, from, to);
  }
  return {};
}

std::optional<Move> MovePlanner::Balance() {
  if (placeable_nodes_.empty()) return {};
  for (std::size_t i = 0; i < collections_.size(); ++i) {
    const auto [least, most] = std::ranges::minmax(placeable_nodes_, {}, [&](std::int64_t node) {
      return std::pair(counts_[i][node], totals_[node]);
    });
    if (counts_[i][most] <= counts_[i][least] + 1) continue;
    if (std::optional<Move> move = Between(i, most, least)) return move;
  }
  const auto [least, most] =
      std::ranges::minmax(placeable_nodes_, {}, [&](std::int64_t node) { return totals_[node]; });
  for (std::size_t i = 0; i < collections_.size() && totals_[most] > totals_[least] + 1; ++i) {
    if (counts_[i][most] <= counts_[i][least]) continue;
    if (std::optional<Move> move = Between(i, most, least)) return move;
  }
  return {};
}

}  // namespace gorgeous::coordinator
