#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace gorgeous {

// Returns the centroids that k-means (Lloyd's algorithm) finds on the calling thread, starting from
// evenly spaced rows. `rows` is [n][dimension] with n > 0. The result is [clusters][dimension],
// with repeats if there are too few distinct rows.
std::vector<float> KMeans(std::span<const float> rows, std::size_t dimension, std::size_t clusters,
                          int iterations);

// The mean of `rows`, which is [n][dimension] with n > 0.
std::vector<float> Mean(std::span<const float> rows, std::size_t dimension);

}  // namespace gorgeous
