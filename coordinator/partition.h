#pragma once

#include <cstdint>
#include <map>
#include <span>
#include <vector>

#include "coordinator/records.h"

namespace gorgeous::coordinator {

// The shard that holds a point. Stored data depends on it, so it can never change.
std::uint32_t ShardOfId(std::int64_t id, std::uint32_t shards);

// Deals new shards to `nodes` in turn, starting with those that hold fewest of `existing`.
std::vector<Shard> PlaceShards(std::uint32_t shards, std::vector<std::int64_t> nodes,
                               std::span<const CollectionPtr> existing);

std::map<std::int64_t, std::size_t> CountShardsByNode(std::span<const CollectionPtr> collections);

// Divides `bytes` in proportion to `rows`. A part with any rows gets at least one byte.
std::vector<std::uint64_t> DivideBudget(std::uint64_t bytes, std::span<const std::uint64_t> rows);

}  // namespace gorgeous::coordinator
