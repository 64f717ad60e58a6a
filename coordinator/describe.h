#pragma once

#include <cstdint>

#include "coordinator/catalog.h"
#include "coordinator/nodes.h"
#include "gen/gorgeous_types.h"

// The catalog and the nodes' reports, as the API shows them.
namespace gorgeous::coordinator {

// As the nodes last reported, or else as the last job saw.
std::uint64_t ReportedPoints(const Collection& collection, std::int32_t shard,
                             const NodeStates& nodes);
std::uint64_t ReportedPoints(const Collection& collection, const NodeStates& nodes);

// Without its shards.
api::CollectionInfo Summarize(const Collection& collection, const Catalog& catalog,
                              const NodeStates& nodes);
api::CollectionInfo Describe(const Collection& collection, const Catalog& catalog,
                             const NodeStates& nodes);
api::Job Describe(const Job& job);
api::ClusterStatusReply DescribeCluster(const Catalog& catalog, const NodeStates& nodes);

}  // namespace gorgeous::coordinator
