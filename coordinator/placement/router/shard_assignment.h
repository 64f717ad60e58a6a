#pragma once

#include "coordinator/placement/router/router_model.h"
#include "coordinator/placement/router/sample.h"

namespace gorgeous::coordinator {

// Assigns each of the model's centroids to a shard, so that centroids that one query needs tend to
// share a shard. Also measures their spreads and stretches. Returns the imbalance: the sample's
// rows in the largest shard, divided by the mean.
Result<double> AssignShards(const Sample& sample, const Stage& stage, RouterModel& model);

}  // namespace gorgeous::coordinator
