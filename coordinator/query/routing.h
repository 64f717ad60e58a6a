#pragma once

#include <cstdint>
#include <vector>

#include "coordinator/placement/partitioner.h"
#include "coordinator/query/search_plan.h"

// Routing: under similarity partitioning a query asks only the shards that are likely to hold its
// neighbours. That misses some, and so does each shard's own search, so the misses that the target
// recall allows are divided between the two.
namespace gorgeous::coordinator {

// Whether each query has its own list of shards. Otherwise all queries ask all shards.
bool IsRouted(const SearchPlan& plan);

// Of the misses that a target allows, the share for the shards that are left out.
inline constexpr double kMissedByRouting = 0.6;

// The shards to ask for one query of a routed search. `kth_distance` is as in RouteRequest.
Route RouteOf(const SearchPlan& plan, const Partitioner& partitioner, std::size_t query,
              std::optional<float> kth_distance = {});

// The recall that each shard must deliver, so that the merged hits have the recall that was asked
// for.
double ShardRecall(const SearchPlan& plan);

}  // namespace gorgeous::coordinator
