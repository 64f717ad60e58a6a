#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "coordinator/records.h"

namespace gorgeous::coordinator {

// The shard that holds a point. Stored data depends on it, so it can never change.
std::uint32_t ShardOfId(std::int64_t id, std::uint32_t shards);
// The same for an id of either type. A string goes by its XXH3 hash.
std::uint32_t ShardOfKey(IdType type, std::string_view key, std::uint32_t shards);
std::uint32_t ShardOfKey(const Collection& collection, std::string_view key);

// Fills `shards` with the place of each of `rows`, which are in the collection's element type.
void PlaceBySimilarity(const Collection& collection, std::string_view rows,
                       std::span<std::uint32_t> shards);

// Divides `bytes` in proportion to `rows`. A part with any rows gets at least one byte.
std::vector<std::uint64_t> DivideBudget(std::uint64_t bytes, std::span<const std::uint64_t> rows);

// One shard's budget where its rows are not known. A share applies to each as it is.
MemoryBudget EvenPart(MemoryBudget budget, std::size_t shards);

}  // namespace gorgeous::coordinator
