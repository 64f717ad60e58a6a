#pragma once

#include <cstdint>
#include <set>

#include "coordinator/jobs/generation.h"

namespace gorgeous::coordinator {

// Serves the job's calls, from beginBackup to finishBackup, and commits it.
Status RunBackup(const JobTools& tools, RunningJob& job, const std::set<std::int64_t>& known_parts);

}  // namespace gorgeous::coordinator
