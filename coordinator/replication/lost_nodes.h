#pragma once

#include "coordinator/membership/cluster.h"

namespace gorgeous::coordinator {

// A node is *lost* once it has been away for `replace_after`. This begins to move the replicas of
// each such node to others, where a live replica can be copied, and forgets one that is drained and
// empty. It only logs a failure, since it is called again and again.
Task<> ReplaceLostNodes(const Cluster& cluster, const NodeStates& nodes,
                        Clock::duration replace_after);

}  // namespace gorgeous::coordinator
