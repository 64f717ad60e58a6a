#pragma once

#include <cstddef>

#include "coordinator/placement/router/centroid_table.h"
#include "coordinator/placement/router/sample.h"

namespace gorgeous::coordinator {

// Euclidean k-means with at most `centroids` centroids, which is 8 or more. The sample is in random
// order, and has at least that many rows.
Result<CentroidTable> LearnCentroids(const Sample& sample, std::size_t centroids,
                                     const Stage& stage);

}  // namespace gorgeous::coordinator
