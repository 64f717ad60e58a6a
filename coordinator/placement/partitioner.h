#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "coordinator/catalog/records.h"

namespace gorgeous::coordinator {

// Decides which shard a point belongs in, and so which shards a read or a search must ask. There is
// one kind for each way of partitioning. Thread-safe.
class Partitioner {
 public:
  // `collection` must outlive the result.
  static std::unique_ptr<const Partitioner> Of(const Collection& collection);

  virtual ~Partitioner() = default;

  // The shard of the point with this key. Empty if that depends on more, so that any may hold it.
  virtual std::optional<std::uint32_t> ShardOfKey(std::string_view key) const = 0;

  // The shard that a point is written to. `vector` is in the collection's element type.
  virtual std::uint32_t ShardOfPoint(std::string_view key, std::string_view vector) const = 0;

  // The shards to ask for a query.
  virtual Route RouteOf(std::span<const float> query, const RouteRequest& request) const = 0;
};

// The hash that places a point by its id. Stored data depends on it, so it can never change.
std::uint32_t HashShardOfId(std::int64_t id, std::uint32_t shards);
// The same for a key of either type. A string is first reduced to its XXH3 hash.
std::uint32_t HashShardOfKey(IdType type, std::string_view key, std::uint32_t shards);

}  // namespace gorgeous::coordinator
