#pragma once

#include "coordinator/jobs/cluster_build.h"

namespace gorgeous::coordinator {

// The part of a job's progress that its shuffle takes.
inline constexpr double kShuffleShare = 0.25;

// Whether a collection of this many points would be placed by similarity.
bool WantsRouter(const Collection& plan, std::uint64_t points);

// A shuffle redistributes all points among new shards, as a reshard must, and an import that learns
// a router. It reads each point from the staging partitions at `sources`, and stages it in that of
// its new shard among `targets`. Returns how many each got, and gives `plan` the router that it has
// learned from a sample on the way, or none.
Task<Result<ClusterBuild::Sizes>> Shuffle(Runtime& runtime, ClusterBuild& build, RunningJob& job,
                                          Collection& plan, const ClusterBuild::Places& sources,
                                          const ClusterBuild::Places& targets);

// For a build that only appends: moves the rows that are staged at `places` to the shards that the
// router of `plan` gives them. Returns how many each shard got.
Task<Result<ClusterBuild::Sizes>> ShuffleStagedRows(Runtime& runtime, ClusterBuild& build,
                                                    RunningJob& job, const Collection& plan,
                                                    const ClusterBuild::Places& places);

}  // namespace gorgeous::coordinator
