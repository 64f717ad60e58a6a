#pragma once

#include <algorithm>
#include <string>

#include "common/base/byte_size.h"
#include "thrift/api_json.h"

namespace gorgeous::command {

// Thrift has no unsigned numbers.
inline std::string SizeText(std::int64_t bytes) {
  return FormatByteSize(std::max<std::int64_t>(bytes, 0));
}

// A drained node that holds nothing may be switched off.
inline bool IsRetired(const api::NodeInfo& node) { return node.drained && node.replicas == 0; }

// Whether a collection that asks for similarity has no centroids yet, and is the worse for it.
inline bool LacksCentroids(const api::CollectionInfo& collection) {
  return collection.config.partitioning == api::Partitioning::SIMILARITY &&
         collection.config.shards > 1 && collection.centroids == 0;
}

}  // namespace gorgeous::command
