#include "shard/index/quantize/principal_axes.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <optional>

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

// Replaces a symmetric matrix with its eigenvectors, as columns, and returns the eigenvalues in
// rising order, or nothing if they do not converge.
//
// These are the steps of Eigen::SelfAdjointEigenSolver, with the same results. That class also
// instantiates blocked matrix products that it never runs, which slow the compilation.
std::optional<Eigen::VectorXf> Diagonalise(Eigen::MatrixXf& matrix) {
  const Eigen::Index size = matrix.rows();
  const float largest = LargestMagnitude({matrix.data(), static_cast<std::size_t>(matrix.size())});
  const float scale = largest > 0 ? largest : 1;
  matrix /= scale;
  Eigen::VectorXf coefficients(size - 1);
  Eigen::internal::tridiagonalization_inplace(matrix, coefficients);
  Eigen::VectorXf values = matrix.diagonal();
  Eigen::VectorXf subdiagonal = matrix.diagonal(-1);

  // Multiply out the Householder reflections, which that left below the subdiagonal.
  Eigen::VectorXf workspace(size);
  matrix.diagonal().setOnes();
  matrix.triangularView<Eigen::StrictlyUpper>().setZero();
  for (Eigen::Index column = size - 2; column >= 0; --column) {
    const Eigen::Index below = size - column - 1;
    matrix.bottomRightCorner(below, below)
        .applyHouseholderOnTheLeft(matrix.col(column).tail(below - 1), coefficients[column],
                                   workspace.data());
    matrix.col(column).tail(below).setZero();
  }

  constexpr Eigen::Index kMaxIterations = 30;
  if (Eigen::internal::computeFromTridiagonal_impl(values, subdiagonal, kMaxIterations, true,
                                                   matrix) != Eigen::Success) {
    return {};
  }
  return values * scale;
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
  Eigen::MatrixXf matrix = Covariance(sample, result.mean);
  const std::optional<Eigen::VectorXf> eigenvalues = Diagonalise(matrix);
  const float largest = eigenvalues ? eigenvalues->data()[dimension - 1] : 0;
  if (!(largest > 0)) return result;
  result.axes.reserve(dimension * dimension);
  for (std::size_t i = 0; i < dimension; ++i) {
    const std::size_t rising = dimension - 1 - i;
    result.variances[i] = std::max(0.0F, eigenvalues->data()[rising] / largest);
    const float* axis = matrix.data() + rising * dimension;
    result.axes.insert(result.axes.end(), axis, axis + dimension);
  }
  return result;
}

}  // namespace gorgeous
