#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "coordinator/records.h"

// Which nodes hold which replicas. `open_nodes` are those that may be given more.
namespace gorgeous::coordinator {

using CopyCounts = std::map<std::int64_t, std::size_t>;  // By node.

// A copy that is being replaced counts as gone.
CopyCounts CountCopiesByNode(std::span<const CollectionPtr> collections);

// Deals the copies of new shards to the nodes in turn, from those that hold fewest of `existing`.
Result<std::vector<Shard>> PlaceShards(std::uint32_t shards, std::uint32_t replicas,
                                       std::vector<std::int64_t> open_nodes,
                                       std::span<const CollectionPtr> existing);

struct Move {
  CollectionPtr collection;
  std::uint32_t shard = 0;
  std::int64_t from = 0;
  std::int64_t to = 0;

  // Adds the copy that is to take over. Refused if the move no longer fits the collection.
  Status Begin(Collection& edited) const;
};

// Removes the copies that are still being made to replace others, where chosen(shard, copy).
void GiveUpMoves(Collection& edited, const std::function<bool(std::uint32_t, const Copy&)>& chosen);

// Plans moves on a model of the cluster, in which each counts as made.
class MovePlanner {
 public:
  MovePlanner(std::vector<CollectionPtr> collections, std::vector<std::int64_t> open_nodes);

  // To the node with fewest of the collection's replicas, and then fewest of all. Empty if every
  // open node has the shard.
  std::optional<Move> Replace(const Collection& collection, std::uint32_t shard, std::int64_t from);
  // Empty once no two open nodes differ by more than one, in any collection's replicas or in all.
  std::optional<Move> Balance();

 private:
  std::optional<Move> Between(std::size_t collection, std::int64_t from, std::int64_t to);
  Move Make(std::size_t collection, std::uint32_t shard, std::int64_t from, std::int64_t to);

  std::vector<CollectionPtr> collections_;
  const std::vector<std::int64_t> open_nodes_;
  std::vector<CopyCounts> counts_;  // For each collection.
  CopyCounts totals_;
};

}  // namespace gorgeous::coordinator
