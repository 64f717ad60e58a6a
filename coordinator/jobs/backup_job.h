#pragma once

#include <cstdint>
#include <set>

#include "coordinator/jobs/job_tools.h"
#include "coordinator/jobs/running_job.h"

namespace gorgeous::coordinator {

// The work of a backup job: it takes snapshots, serves the client's calls from beginBackup to
// finishBackup, and commits. `known_parts` are those that the client has from earlier backups.
Task<Status> RunBackup(const JobTools& tools, RunningJob& job,
                       const std::set<std::int64_t>& known_parts);

}  // namespace gorgeous::coordinator
