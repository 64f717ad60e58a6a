#include "coordinator/catalog/records.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gorgeous::coordinator {

const Replica* Shard::ReplicaOn(std::int64_t node_id) const {
  const auto found = std::ranges::find(replicas, node_id, &Replica::node_id);
  return found == replicas.end() ? nullptr : &*found;
}

Replica* Shard::ReplicaOn(std::int64_t node_id) {
  return const_cast<Replica*>(std::as_const(*this).ReplicaOn(node_id));
}

const Replica* Shard::ReplacementOf(std::int64_t node_id) const {
  const auto found = std::ranges::find(replicas, node_id, &Replica::replaces);
  return found == replicas.end() ? nullptr : &*found;
}

bool Shard::IsMoving(const Replica& replica) const {
  return replica.replaces != 0 || ReplacementOf(replica.node_id) != nullptr;
}

std::size_t Shard::CountAfterMoves() const {
  return static_cast<std::size_t>(std::ranges::count(replicas, 0, &Replica::replaces));
}

std::vector<std::int64_t> Shard::InSync() const {
  std::vector<std::int64_t> nodes;
  for (const Replica& replica : replicas) {
    if (replica.in_sync) nodes.push_back(replica.node_id);
  }
  return nodes;
}

std::vector<std::uint32_t> Collection::AllShards() const {
  std::vector<std::uint32_t> numbers(shards.size());
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

std::uint64_t Collection::points() const {
  std::uint64_t total = 0;
  for (const Shard& shard : shards) total += shard.points;
  return total;
}

Status CheckHasShard(const Collection& collection, std::int32_t shard) {
  if (shard >= 0 && shard < std::ssize(collection.shards)) return {};
  return Error(Code::kNotFound, "there is no shard {}: '{}' has shards 0 to {}", shard,
               collection.name, collection.shards.size() - 1);
}

Status CheckNotProvisional(const Collection& collection) {
  if (!collection.provisional) return {};
  return Error(Code::kFailedPrecondition,
               "the import that creates the collection '{}' is still running: wait for it",
               collection.name);
}

}  // namespace gorgeous::coordinator
