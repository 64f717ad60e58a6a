#pragma once

#include "coordinator/membership/cluster.h"
#include "gen/gorgeous_types.h"

// The catalog and the nodes' reports, as the API shows them.
namespace gorgeous::coordinator {

struct Components;

// Summarize leaves out the list of shards, and Describe has it.
api::CollectionInfo Summarize(const Components& parts, const Collection& collection,
                              const ClusterView& view, const NodeStates& nodes);
api::CollectionInfo Describe(const Components& parts, const Collection& collection,
                             const ClusterView& view, const NodeStates& nodes);

api::ClusterStatusReply DescribeCluster(const Components& parts, const NodeStates& nodes);

}  // namespace gorgeous::coordinator
