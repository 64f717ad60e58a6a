#pragma once

#include <cstddef>

#include "coordinator/placement/router/centroid_table.h"
#include "coordinator/placement/router/sample.h"

namespace gorgeous::coordinator {

// Clusters the sample by two-level Euclidean k-means, into at most `centroids` centroids, which
// must be 8 or more. The sample must be in random order, and have at least that many rows.
Result<CentroidTable> LearnCentroids(const Sample& sample, std::size_t centroids,
                                     const Stage& stage);

}  // namespace gorgeous::coordinator
