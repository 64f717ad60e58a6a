#pragma once

#include "coordinator/jobs/cluster_build.h"

namespace gorgeous::coordinator {

// The part of a job's progress that dealing takes.
inline constexpr double kDealingShare = 0.25;

// Whether a collection of this many points would be placed by similarity.
bool WantsRouter(const Collection& plan, std::uint64_t points);

// Moves every point from the piles at `sources` to that of its shard among `targets`, and returns
// how many each got. Gives `plan` the router that it learns on the way, or none.
Result<ClusterBuild::Sizes> Deal(ClusterBuild& build, RunningJob& job, Collection& plan,
                                 const ClusterBuild::Places& sources,
                                 const ClusterBuild::Places& targets);

}  // namespace gorgeous::coordinator
