#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "coordinator/catalog/records.h"

// Decides which nodes hold which replicas. `placeable_nodes` are those that may be given more.
namespace gorgeous::coordinator {

using ReplicaCounts = std::map<std::int64_t, std::size_t>;  // By node.

// A replica that is being moved away counts only at its destination.
ReplicaCounts CountReplicasByNode(std::span<const CollectionPtr> collections);

// Assigns the replicas of new shards to the nodes round-robin, starting with the nodes that hold
// the fewest replicas of the `existing` collections.
Result<std::vector<Shard>> PlaceShards(std::uint32_t shards, std::uint32_t replicas,
                                       std::vector<std::int64_t> placeable_nodes,
                                       std::span<const CollectionPtr> existing);

// From the worst to the best. A replica that is away may still be whole, unlike a damaged one.
enum class Health : std::uint8_t { kDamaged, kAway, kSound };
using HealthOf = std::function<Health(std::uint32_t shard, std::int64_t node_id)>;

// Adds replicas that are out of sync, until each shard has `wanted` sound ones or no placeable
// node lacks it. Each goes to the node with the fewest of this collection's replicas, and of equals
// the fewest of `all` collections'. Returns how many it has added.
std::size_t AddReplicas(Collection& edited, std::uint32_t wanted, const HealthOf& health_of,
                        const std::vector<std::int64_t>& placeable_nodes,
                        std::span<const CollectionPtr> all);

// Both leave each shard with at most `edited.replicas`, and give up the moves of those that they
// remove. Replicas that are out of sync go first, and then those of the worst health. Among
// equals, the first removes the one that was added last, and the second the one whose node has the
// most of the collection's.
void RemoveNewestReplicas(Collection& edited, const HealthOf& health_of);
void RemoveReplicasEvenly(Collection& edited, const HealthOf& health_of);

// A replica moves by being made anew on node `to`. Once that one is in sync, the old one goes.
struct Move {
  CollectionPtr collection;
  std::uint32_t shard = 0;
  std::int64_t from = 0;
  std::int64_t to = 0;

  // Adds the replica that is to take over. Refused if the move no longer fits the collection.
  Status Begin(Collection& edited) const;
};

// Undoes the moves under way whose new replica passes chosen(shard, replica).
void GiveUpMoves(Collection& edited,
                 const std::function<bool(std::uint32_t, const Replica&)>& chosen);

// For a replica that had been removed and is now the shard's only one in sync. If that leaves the
// shard with more than `wanted`, another replica becomes the target of a move from this one.
void MoveAwayIfSurplus(Shard& shard, std::uint32_t wanted, std::int64_t node_id);

// Plans a series of moves. It works on a copy of the collections, in which each move that it has
// returned counts as done, so that the next one takes it into account.
class MovePlanner {
 public:
  MovePlanner(std::vector<CollectionPtr> collections, std::vector<std::int64_t> placeable_nodes);

  // Moves the replica on `from` to the node with the fewest of this collection's replicas, and of
  // equals the fewest of all. Empty if every placeable node has the shard already.
  std::optional<Move> Replace(const Collection& collection, std::uint32_t shard, std::int64_t from);
  // The next move towards an even spread. Empty once no two placeable nodes differ by more than
  // one replica, within any collection or over all of them.
  std::optional<Move> Balance();

 private:
  std::optional<Move> Between(std::size_t collection, std::int64_t from, std::int64_t to);
  Move Make(std::size_t collection, std::uint32_t shard, std::int64_t from, std::int64_t to);

  std::vector<CollectionPtr> collections_;
  const std::vector<std::int64_t> placeable_nodes_;
  std::vector<ReplicaCounts> counts_;  // For each collection.
  ReplicaCounts totals_;
};

}  // namespace gorgeous::coordinator
