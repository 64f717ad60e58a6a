#pragma once

#include <cstddef>

#include "coordinator/router/centroid_table.h"
#include "coordinator/router/sample.h"

namespace gorgeous::coordinator {

// The most groups that LearnCentroids makes for this many centroids.
std::size_t GroupsFor(std::size_t centroids);

// Euclidean k-means with at most `centroids` centroids. The sample is in random order, and has at
// least that many rows.
Result<CentroidTable> LearnCentroids(const Sample& sample, std::size_t centroids,
                                     const Stage& stage);

}  // namespace gorgeous::coordinator
