#pragma once

#include <cstddef>

#include "coordinator/placement/router/centroid_table.h"
#include "coordinator/placement/router/sample.h"

namespace gorgeous::coordinator {

using RowNumbers = std::vector<std::uint32_t>;

// Clusters the sample's rows members[i] into parts[i] centroids, and returns all the centroids in
// that order, as [n][dimension].
Result<std::vector<float>> ClusterEach(const Sample& sample, const std::vector<RowNumbers>& members,
                                       std::span<const std::size_t> parts, const Stage& stage);

// Finds the centres of groups for `centroids`, which is [n][dimension] with n > 0.
std::vector<float> GroupCentres(std::uint32_t dimension, std::span<const float> centroids);

// Clusters the sample by two-level Euclidean k-means, into at most `centroids` centroids, which
// must be 8 or more. The sample must be in random order, and have at least that many rows.
Result<CentroidTable> LearnCentroids(const Sample& sample, std::size_t centroids,
                                     const Stage& stage);

}  // namespace gorgeous::coordinator
