#pragma once

#include "coordinator/jobs/job_tools.h"
#include "coordinator/jobs/running_job.h"

// The jobs that move replicas between nodes. They only enter each new replica in the catalog, and
// watch. The ReplicaReconciler makes it and removes the old one, so after a restart a job simply
// goes on watching.
namespace gorgeous::coordinator {

// These refuse, with the reason, what cannot work as things stand.
Status CheckMove(const Collection& collection, const JobGoal& goal, const NodeStates& nodes);
Status CheckDrain(const ClusterView& view, std::int64_t node_id, const NodeStates& nodes);

// The work of a move, a drain or a rebalance. It ends with its commit.
Task<Status> RunMoves(const JobTools& tools, RunningJob& job);

}  // namespace gorgeous::coordinator
