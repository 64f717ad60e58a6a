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

// Of the misses that a target allows, the share for the shards that are left out. It is larger
// where that saves whole shards, as it does if queries need many that hold few hits each.
double RoutingShare(const Collection& collection);
inline constexpr double kLeastRoutingShare = 0.6;
inline constexpr double kMostRoutingShare = 0.9;

// The shards to ask for one query of a routed search. `kth_distance` is as in RouteRequest.
Route RouteOf(const SearchPlan& plan, std::size_t query, std::optional<float> kth_distance = {});

// The recall that each shard must deliver, so that the merged hits have the recall that was asked
// for. `skips_shards` says whether the route of any query leaves a shard out.
double ShardRecall(const SearchPlan& plan, bool skips_shards);

}  // namespace gorgeous::coordinator
