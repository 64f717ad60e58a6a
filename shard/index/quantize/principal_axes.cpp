#include "shard/index/quantize/principal_axes.h"

#include <Eigen/Eigenvalues>
#include <algorithm>

#include "common/base/background.h"
#include "common/vector/distance.h"
#include "common/vector/kmeans.h"
#include "common/vector/panel_matrix.h"

namespace gorgeous {
namespace {

// Returns the covariance matrix times some factor, which keeps the sums far from overflow.
Eigen::MatrixXf Covariance(std::span<const float> sample, std::span<const float> mean) {
  constexpr std::size_t kTileRows = 256;
  const std::size_t dimension = mean.size();
  const std::size_t rows = sample.size() / dimension;
  const float scale = ScaleTo(1, LargestMagnitude(sample));
  Eigen::MatrixXf sums = Eigen::MatrixXf::Zero(dimension, dimension);
  PanelMatrix matrix(dimension, kTileRows);
  std::vector<float> transposed(dimension * kTileRows);
  std::vector<float> products(dimension * matrix.width());
  for (std::size_t first = 0; first < rows; first += kTileRows) {
    OfferCore();
    for (std::size_t i = 0; i < dimension; ++i) {
      for (std::size_t row = first; row < first + kTileRows; ++row) {
        transposed[i * kTileRows + row - first] =
            row < rows ? (sample[row * dimension + i] - mean[i]) * scale : 0;
      }
      matrix.SetColumn(i, &transposed[i * kTileRows], 1, 0);
    }
    matrix.Multiply(transposed.data(), dimension, kTileRows, products.data());
    for (std::size_t i = 0; i < dimension; ++i) {
      for (std::size_t j = 0; j < dimension; ++j) {
        sums.data()[i * dimension + j] += products[i * matrix.width() + j];
      }
    }
  }
  return sums;
}

}  // namespace

std::size_t PrincipalAxesBytes(std::size_t dimension) {
  return 3 * dimension * dimension * sizeof(float);
}

PrincipalAxes OwnAxes(std::span<const float> sample, std::size_t dimension) {
  return {Mean(sample, dimension), std::vector<float>(dimension, 1), {}};
}

PrincipalAxes FindPrincipalAxes(std::span<const float> sample, std::size_t dimension) {
  PrincipalAxes result = OwnAxes(sample, dimension);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXf> solver(Covariance(sample, result.mean));
  const float largest = solver.eigenvalues().data()[dimension - 1];
  if (solver.info() != Eigen::Success || !(largest > 0)) return result;
  result.axes.reserve(dimension * dimension);
  for (std::size_t i = 0; i < dimension; ++i) {
    const std::size_t rising = dimension - 1 - i;
    result.variances[i] = std::max(0.0F, solver.eigenvalues().data()[rising] / largest);
    const float* axis = solver.eigenvectors().data() + rising * dimension;
    result.axes.insert(result.axes.end(), axis, axis + dimension);
  }
  return result;
}

}  // namespace gorgeous
