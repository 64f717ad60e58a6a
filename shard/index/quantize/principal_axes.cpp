#include "shard/index/quantize/principal_axes.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <numeric>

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

// Gives a symmetric matrix's eigenvalues, falling and relative to the largest, and their vectors as
// rows. Returns false, and changes neither, if it has no positive one.
bool Diagonalise(const Eigen::MatrixXf& matrix, std::vector<float>& values,
                 std::vector<float>& vectors) {
  const std::size_t dimension = values.size();
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXf> solver(matrix);
  const float largest = solver.eigenvalues().data()[dimension - 1];
  if (solver.info() != Eigen::Success || !(largest > 0)) return false;
  vectors.reserve(dimension * dimension);
  for (std::size_t i = 0; i < dimension; ++i) {
    const std::size_t rising = dimension - 1 - i;
    values[i] = std::max(0.0F, solver.eigenvalues().data()[rising] / largest);
    const float* vector = solver.eigenvectors().data() + rising * dimension;
    vectors.insert(vectors.end(), vector, vector + dimension);
  }
  return true;
}

// These two take square matrices, row by row. Eigen's product is slower here, since it is compiled
// for the oldest processors.
std::vector<float> Transposed(std::span<const float> matrix, std::size_t dimension) {
  std::vector<float> transposed(matrix.size());
  for (std::size_t at = 0; at < matrix.size(); ++at)
    transposed[at % dimension * dimension + at / dimension] = matrix[at];
  return transposed;
}

std::vector<float> Product(std::span<const float> left, std::span<const float> right,
                           std::size_t dimension) {
  const std::vector<float> columns = Transposed(right, dimension);
  std::vector<float> product(left.size());
  for (std::size_t at = 0; at < product.size(); ++at) {
    if (at % dimension == 0) OfferCore();
    product[at] = BestKernels().dot(&left[at / dimension * dimension],
                                    &columns[at % dimension * dimension], dimension);
  }
  return product;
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
  Diagonalise(Covariance(sample, result.mean), result.variances, result.axes);
  return result;
}

std::size_t WeightedAxesBytes(std::size_t dimension) { return 3 * PrincipalAxesBytes(dimension); }

PrincipalAxes FindWeightedAxes(std::span<const float> sample, std::span<const float> queries,
                               std::size_t dimension) {
  // Every direction gets this share of the mean weight besides its own, for the queries that the
  // sample does not show.
  constexpr float kLeastWeight = 0.05F;
  PrincipalAxes result = OwnAxes(sample, dimension);
  std::vector<float> weights(dimension);
  std::vector<float> directions;
  if (!Diagonalise(Covariance(queries, std::vector<float>(dimension)), weights, directions))
    return result;
  const float least =
      kLeastWeight * std::reduce(weights.begin(), weights.end()) / static_cast<float>(dimension);
  const float least_stretch = std::sqrt(least / (1 + least));
  // In the basis of `directions` the stretching is a factor for each axis, of at most 1.
  std::vector<float> stretched = directions;
  std::vector<float> shrunk = std::move(directions);
  for (std::size_t at = 0; at < stretched.size(); ++at) {
    const float stretch = std::sqrt((weights[at / dimension] + least) / (1 + least));
    stretched[at] *= stretch;
    shrunk[at] *= least_stretch / stretch;
  }

  Eigen::MatrixXf covariance = Covariance(sample, result.mean);
  const std::vector<float> product =
      Product(stretched, {covariance.data(), stretched.size()}, dimension);
  std::ranges::copy(Product(product, Transposed(stretched, dimension), dimension),
                    covariance.data());
  std::vector<float> rotation;
  if (!Diagonalise(covariance, result.variances, rotation)) return result;
  result.axes = Product(rotation, stretched, dimension);
  result.query_axes = Product(rotation, shrunk, dimension);
  result.product_scale = 1 / least_stretch;
  return result;
}

}  // namespace gorgeous
