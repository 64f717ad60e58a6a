#pragma once

#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"
#include "gen/gorgeous_types.h"

// The catalog and the nodes' reports, as the API shows them.
namespace gorgeous::coordinator {

// Summarize leaves out the list of shards, and Describe has it.
api::CollectionInfo Summarize(const Collection& collection, const ClusterView& view,
                              const NodeStates& nodes);
api::CollectionInfo Describe(const Collection& collection, const ClusterView& view,
                             const NodeStates& nodes);

api::ClusterStatusReply DescribeCluster(const Catalog& catalog, const NodeStates& nodes);

}  // namespace gorgeous::coordinator
