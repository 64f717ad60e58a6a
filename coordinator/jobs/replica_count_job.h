#pragma once

#include "coordinator/jobs/job_tools.h"

namespace gorgeous::coordinator {

// Runs a reshard that changes only the number of replicas, and so builds nothing. It adds replicas
// that are out of sync, which the reconciler fills with copies. Once every shard has enough in
// sync, one write records the new number and removes the rest. If it fails, each shard goes back to
// the old number.
Task<Status> RunReplicaCountChange(const JobTools& tools, RunningJob& job);

}  // namespace gorgeous::coordinator
