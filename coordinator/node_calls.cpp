#include "coordinator/node_calls.h"

#include "coordinator/nodes.h"
#include "coordinator/partition.h"

namespace gorgeous::coordinator {

internal::ShardVersion VersionOf(const Collection& collection, std::uint32_t shard) {
  internal::ShardVersion version;
  version.shard = static_cast<std::int32_t>(shard);
  version.generation = collection.shards[shard].generation;
  return version;
}

ByNode<internal::ReadPointsRequest> ReadsOf(const Collection& collection,
                                            std::span<const std::string> keys, bool with_vectors) {
  std::map<std::uint32_t, std::vector<std::string>> keys_by_shard;
  for (const std::string& key : keys) keys_by_shard[ShardOfKey(collection, key)].push_back(key);
  ByNode<internal::ReadPointsRequest> requests;
  for (auto& [shard, own_keys] : keys_by_shard) {
    internal::ReadPointsRequest& request = requests[collection.shards[shard].node_id];
    request.with_vectors = with_vectors;
    internal::ShardKeys& part = request.shards.emplace_back();
    part.version = VersionOf(collection, shard);
    part.keys = std::move(own_keys);
  }
  return requests;
}

Status Blame(const Catalog& catalog, std::int64_t node_id, std::span<const std::uint32_t> shards,
             const Status& error) {
  const std::string node = NodeName(node_id, catalog.AddressOf(node_id));
  if (shards.empty() || error.message().starts_with("shard ")) return error.In(node);
  const std::string others =
      shards.size() > 1 ? fmt::format(" and {} more", shards.size() - 1) : "";
  return error.In(fmt::format("shard {}{}, on {}", shards[0], others, node));
}

}  // namespace gorgeous::coordinator
