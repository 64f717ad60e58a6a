#pragma once

#include "coordinator/placement/router/router_model.h"
#include "coordinator/placement/router/sample.h"

namespace gorgeous::coordinator {

// Gives each of the model's centroids a shard, so that those that one query needs tend to share
// one. Returns the rows of the sample in the heaviest shard, over the mean.
Result<double> AssignShards(const Sample& sample, const Stage& stage, RouterModel& model);

}  // namespace gorgeous::coordinator
