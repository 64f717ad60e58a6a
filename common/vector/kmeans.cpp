#include "common/vector/kmeans.h"

#include <algorithm>
#include <random>

#include "common/base/background.h"
#include "common/vector/panel_matrix.h"

namespace gorgeous {

std::vector<float> KMeans(std::span<const float> rows, std::size_t dimension, std::size_t clusters,
                          int iterations) {
  constexpr std::size_t kTileRows = 24;
  const std::size_t count = rows.size() / dimension;
  std::vector<float> centroids(clusters * dimension);
  const auto move_to_row = [&](std::size_t cluster, std::size_t row) {
    std::copy_n(&rows[row * dimension], dimension, &centroids[cluster * dimension]);
  };
  for (std::size_t c = 0; c < clusters; ++c) move_to_row(c, c * count / clusters);

  std::minstd_rand random(1);
  PanelMatrix matrix(clusters, dimension);
  std::vector<float> distances(kTileRows * matrix.width());
  for (int iteration = 0; iteration < iterations; ++iteration) {
    for (std::size_t c = 0; c < clusters; ++c) {
      matrix.SetDistanceColumn(c, &centroids[c * dimension]);
    }
    std::ranges::fill(centroids, 0.0F);
    std::vector<std::size_t> sizes(clusters);
    for (std::size_t row = 0; row < count; ++row) {
      const float* values = &rows[row * dimension];
      if (row % kTileRows == 0) {
        OfferCore();
        matrix.Multiply(values, std::min(kTileRows, count - row), dimension, distances.data());
      }
      const std::size_t c =
          BestKernels().arg_min(&distances[row % kTileRows * matrix.width()], matrix.width());
      ++sizes[c];
      for (std::size_t i = 0; i < dimension; ++i) centroids[c * dimension + i] += values[i];
    }
    for (std::size_t c = 0; c < clusters; ++c) {
      if (sizes[c] == 0) {
        move_to_row(c, random() % count);
        continue;
      }
      const float share = 1 / static_cast<float>(sizes[c]);
      for (std::size_t i = 0; i < dimension; ++i) centroids[c * dimension + i] *= share;
    }
  }
  return centroids;
}

std::vector<float> Mean(std::span<const float> rows, std::size_t dimension) {
  const double share = static_cast<double>(dimension) / static_cast<double>(rows.size());
  std::vector<double> mean(dimension);
  for (std::size_t at = 0; at < rows.size(); at += dimension) {
    for (std::size_t i = 0; i < dimension; ++i) mean[i] += rows[at + i] * share;
  }
  return {mean.begin(), mean.end()};
}

}  // namespace gorgeous
