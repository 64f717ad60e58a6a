#pragma once

#include <cstdint>
#include <optional>

#include "coordinator/cluster_build.h"

// What each kind of job does up to its commit. Each returns the collection as it is to become.
namespace gorgeous::coordinator {

// Serves the job's calls, from beginImport to finishImport, then has the rows indexed.
Result<Collection> RunImport(RunningJob& job, ClusterBuild& build);

// Of one shard, or of all, and then optionally under a new budget.
Result<Collection> RunRebuild(RunningJob& job, ClusterBuild& build,
                              std::optional<std::uint32_t> shard,
                              const std::optional<MemoryBudget>& budget);

}  // namespace gorgeous::coordinator
