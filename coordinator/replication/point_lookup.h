#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "coordinator/membership/cluster.h"

namespace gorgeous::internal {
class ReadPointsRequest;
}  // namespace gorgeous::internal

namespace gorgeous::coordinator {

struct CallLimits;

// A stored point, and the shards that hold it: two while it migrates.
struct Found {
  std::vector<std::uint32_t> shards;
  std::string vector;
  std::string payload;
};
using Finds = std::map<std::string, Found, std::less<>>;  // By key.

// Finds out for a write where points are now. It moves from `request`.
Task<Result<Finds>> LookUp(const Cluster& cluster, const CollectionPtr& collection,
                           internal::ReadPointsRequest& request, const CallLimits& limits);

}  // namespace gorgeous::coordinator
