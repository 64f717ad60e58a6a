#pragma once

#include <cstdint>
#include <vector>

#include "coordinator/search_plan.h"

// How a search's effort is divided between the choice of shards and the search within them.
namespace gorgeous::coordinator {

// Whether its queries take shards of their own, and not all alike.
bool IsRouted(const SearchPlan& plan);

// The shards to ask for one query of a routed search, likeliest first.
std::vector<std::uint32_t> RouteOf(const SearchPlan& plan, std::size_t query);

// What each shard must deliver, so that the merged hits have the recall that was asked for.
double ShardRecall(const SearchPlan& plan);

}  // namespace gorgeous::coordinator
