#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "coordinator/jobs/job_tools.h"
#include "coordinator/jobs/running_job.h"

// The work of the jobs that build a new generation of shards (generation.h). Each ends with its
// commit, or returns the error that fails it.
namespace gorgeous::coordinator {

// Serves the job's calls, from beginImport to finishImport, then has the rows indexed.
Task<Status> RunImport(const JobTools& tools, RunningJob& job,
                       const std::vector<float>& sample_queries);

// Rebuilds one shard, or all. Only a rebuild of all can take a new `budget`.
Task<Status> RunRebuild(const JobTools& tools, RunningJob& job, std::optional<std::uint32_t> shard,
                        const std::optional<MemoryBudget>& budget,
                        const std::vector<float>& sample_queries);

// Shuffles all points to the new shards of the job's goal. It starts over when a node fails.
Task<Status> RunReshard(const JobTools& tools, RunningJob& job);

}  // namespace gorgeous::coordinator
