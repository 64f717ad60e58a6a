#include "coordinator/partition.h"

#include <xxhash.h>

#include <algorithm>
#include <numeric>

#include "coordinator/router/router.h"

namespace gorgeous::coordinator {

std::uint32_t ShardOfId(std::int64_t id, std::uint32_t shards) {
  // SplitMix64's output function: ids that follow a pattern still spread evenly.
  auto hash = static_cast<std::uint64_t>(id);
  hash = (hash ^ (hash >> 30)) * 0xbf58476d1ce4e5b9;
  hash = (hash ^ (hash >> 27)) * 0x94d049bb133111eb;
  return static_cast<std::uint32_t>((hash ^ (hash >> 31)) % shards);
}

std::uint32_t ShardOfKey(IdType type, std::string_view key, std::uint32_t shards) {
  if (type == IdType::kInt64) return ShardOfId(NumberOfKey(key), shards);
  return ShardOfId(static_cast<std::int64_t>(XXH3_64bits(key.data(), key.size())), shards);
}

std::uint32_t ShardOfKey(const Collection& collection, std::string_view key) {
  return ShardOfKey(collection.id_type, key, static_cast<std::uint32_t>(collection.shards.size()));
}

void PlaceBySimilarity(const Collection& collection, std::string_view rows,
                       std::span<std::uint32_t> shards) {
  std::vector<float> floats(shards.size() * collection.space.dimension);
  ToFloats(collection.space.type, reinterpret_cast<const std::byte*>(rows.data()), floats);
  collection.router->Place(floats, shards);
}

std::vector<std::uint64_t> DivideBudget(std::uint64_t bytes, std::span<const std::uint64_t> rows) {
  const std::uint64_t total = std::accumulate(rows.begin(), rows.end(), std::uint64_t{0});
  std::vector<std::uint64_t> parts(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (rows[i] == 0 || bytes == 0) continue;
    const auto part = static_cast<std::uint64_t>(static_cast<__uint128_t>(bytes) * rows[i] / total);
    parts[i] = std::max<std::uint64_t>(part, 1);
  }
  return parts;
}

MemoryBudget EvenPart(MemoryBudget budget, std::size_t shards) {
  if (budget.bytes > 0) budget.bytes = std::max<std::uint64_t>(budget.bytes / shards, 1);
  return budget;
}

}  // namespace gorgeous::coordinator
