#pragma once

#include "coordinator/jobs/generation.h"

// The jobs that move replicas. They only enter the new copies in the catalog and watch: the keeper
// makes those, and removes the old ones. So they go on where they were after a restart.
namespace gorgeous::coordinator {

// These refuse, with the reason, what cannot work as things stand.
Status CheckMove(const Collection& collection, const JobGoal& goal, const NodeStates& nodes);
Status CheckDrain(const Catalog& catalog, std::int64_t node_id, const NodeStates& nodes);

// A move, a drain or a rebalance. It ends with its commit.
Status RunMoves(const JobTools& tools, RunningJob& job);

}  // namespace gorgeous::coordinator
