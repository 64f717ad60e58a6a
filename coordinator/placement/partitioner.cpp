#include "coordinator/placement/partitioner.h"

#include <xxhash.h>

namespace gorgeous::coordinator {
namespace {

class HashPartitioner final : public Partitioner {
 public:
  explicit HashPartitioner(const Collection& collection) : collection_(collection) {}

  std::optional<std::uint32_t> ShardOfKey(std::string_view key) const override {
    return ShardOfPoint(key, {});
  }

  std::uint32_t ShardOfPoint(std::string_view key, std::string_view /*vector*/) const override {
    return HashShardOfKey(collection_.id_type, key,
                          static_cast<std::uint32_t>(collection_.shards.size()));
  }

  Route RouteOf(std::span<const float> /*query*/, const RouteRequest& /*request*/) const override {
    return {collection_.AllShards()};
  }

 private:
  const Collection& collection_;
};

class SimilarityPartitioner final : public Partitioner {
 public:
  explicit SimilarityPartitioner(const Collection& collection)
      : space_(collection.space), router_(*collection.router) {}

  std::optional<std::uint32_t> ShardOfKey(std::string_view /*key*/) const override { return {}; }

  std::uint32_t ShardOfPoint(std::string_view /*key*/, std::string_view vector) const override {
    std::vector<float> floats(space_.dimension);
    ToFloats(space_.type, reinterpret_cast<const std::byte*>(vector.data()), floats);
    std::uint32_t shard = 0;
    router_.Place(floats, {&shard, 1});
    return shard;
  }

  Route RouteOf(std::span<const float> query, const RouteRequest& request) const override {
    return router_.Choose(query, request);
  }

 private:
  const Space space_;
  const Router& router_;
};

}  // namespace

std::unique_ptr<const Partitioner> Partitioner::Of(const Collection& collection) {
  if (collection.placed_by_id()) return std::make_unique<HashPartitioner>(collection);
  return std::make_unique<SimilarityPartitioner>(collection);
}

std::uint32_t HashShardOfId(std::int64_t id, std::uint32_t shards) {
  // SplitMix64's output function: ids that follow a pattern still spread evenly.
  auto hash = static_cast<std::uint64_t>(id);
  hash = (hash ^ (hash >> 30)) * 0xbf58476d1ce4e5b9;
  hash = (hash ^ (hash >> 27)) * 0x94d049bb133111eb;
  return static_cast<std::uint32_t>((hash ^ (hash >> 31)) % shards);
}

std::uint32_t HashShardOfKey(IdType type, std::string_view key, std::uint32_t shards) {
  if (type == IdType::kInt64) return HashShardOfId(NumberOfKey(key), shards);
  return HashShardOfId(static_cast<std::int64_t>(XXH3_64bits(key.data(), key.size())), shards);
}

}  // namespace gorgeous::coordinator
