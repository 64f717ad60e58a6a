#pragma once

#include <cstdint>
#include <optional>

#include "coordinator/jobs/generation.h"

// The jobs that build a new generation. Each ends with its commit.
namespace gorgeous::coordinator {

// Serves the job's calls, from beginImport to finishImport, then has the rows indexed.
Status RunImport(const JobTools& tools, RunningJob& job);

// Of one shard, or of all, and then optionally under a new budget.
Status RunRebuild(const JobTools& tools, RunningJob& job, std::optional<std::uint32_t> shard,
                  const std::optional<MemoryBudget>& budget);

// Starts over when a node that it needs fails.
Status RunReshard(const JobTools& tools, RunningJob& job);

}  // namespace gorgeous::coordinator
