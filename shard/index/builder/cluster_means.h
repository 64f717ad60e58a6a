#pragma once

#include <vector>

#include "shard/index/builder/linked_rows.h"
#include "shard/index/builder/planner.h"
#include "shard/index/resident/cluster_index.h"

namespace gorgeous {

// Encodes the mean of each cluster of `linked`, and builds the graph over those means. A row that
// is true in `held_out` does not count towards its cluster's mean.
Result<ClusterIndex> BuildClusterIndex(const BuildContext& context, const Plan& plan,
                                       const GraphBuilder& builder, const LinkedRows& linked,
                                       const std::vector<bool>& held_out, const BuildStep& step);

// Measures the error of the estimates that residual codes give in these clusters.
Result<EstimateError> MeasureResidualError(const BuildContext& context, const Quantizer& quantizer,
                                           const LinkedRows& linked, const ClusterIndex& clusters,
                                           std::span<const Probe> probes);

}  // namespace gorgeous
