#pragma once

#include <algorithm>
#include <string>

#include "common/base/byte_size.h"
#include "thrift/api_json.h"

namespace gorgeous::command {

// Formats a size from the API. Thrift has no unsigned numbers, so a negative one is shown as 0.
inline std::string SizeText(std::int64_t bytes) {
  return FormatByteSize(std::max<std::int64_t>(bytes, 0));
}

// Whether the node is drained and holds nothing, so that it may be switched off.
inline bool IsRetired(const api::NodeInfo& node) { return node.drained && node.replicas == 0; }

// Whether a collection of several shards is meant to be partitioned by similarity but has no
// centroids yet, so that every search asks every shard.
inline bool LacksCentroids(const api::CollectionInfo& collection) {
  return collection.config.partitioning == api::Partitioning::SIMILARITY &&
         collection.config.shards > 1 && collection.centroids == 0;
}

}  // namespace gorgeous::command
