#pragma once

#include "coordinator/placement/router/router_model.h"
#include "coordinator/placement/router/sample.h"

namespace gorgeous::coordinator {

// Gives a new table its spreads and stretches, by the centroid that each row of the sample is in.
Status MeasureClusters(const Sample& sample, std::span<const std::uint32_t> centroid_of_row,
                       const Stage& stage, CentroidTable& table);

// Assigns each of the model's centroids to a shard, so that centroids that one query needs tend to
// share a shard. Also measures their spreads and stretches. Returns the imbalance: the sample's
// rows in the largest shard, divided by the mean.
Result<double> AssignShards(const Sample& sample, const Stage& stage, RouterModel& model);

}  // namespace gorgeous::coordinator
