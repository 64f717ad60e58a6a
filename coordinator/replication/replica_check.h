#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "coordinator/membership/cluster.h"

namespace gorgeous::coordinator {

struct CallLimits;

// What a node found when it read all of a replica and verified its checksums.
struct ReplicaFindings {
  std::vector<std::string> problems;
  std::int64_t points = 0;
  std::int64_t verified_bytes = 0;
  // A hash of all its points, however they are stored, by which replicas are compared.
  std::int64_t digest = 0;
};

using PendingFindings = Future<Result<ReplicaFindings>>;

// Ends once the node has taken a snapshot of its replica, and returns while it verifies that.
Task<PendingFindings> BeginReplicaCheck(const Cluster& cluster, const Collection& collection,
                                        std::uint32_t shard, std::int64_t node_id,
                                        const CallLimits& limits);

}  // namespace gorgeous::coordinator
