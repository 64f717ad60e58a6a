#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace gorgeous {

// The result of principal component analysis: an orthonormal basis for the centred data, in order
// of falling variance. It lets a quantizer spend its bits where the data varies most.
struct PrincipalAxes {
  std::vector<float> mean;       // [dimension]
  std::vector<float> variances;  // [dimension], relative to the largest.
  std::vector<float> axes;       // [dimension][dimension], or empty for the data's own axes.
  // Empty, unless the axes are weighted for some queries, and so not orthonormal. A query is then
  // projected onto these: x . q = product_scale * (axes x) . (query_axes q).
  std::vector<float> query_axes;
  float product_scale = 1;
};

// The memory that FindPrincipalAxes takes.
std::size_t PrincipalAxesBytes(std::size_t dimension);

// `sample` is [n][dimension]. Takes time in the cube of the dimension.
PrincipalAxes FindPrincipalAxes(std::span<const float> sample, std::size_t dimension);

// The memory that FindWeightedAxes takes.
std::size_t WeightedAxesBytes(std::size_t dimension);

// Finds the principal axes of the data after stretching it along the directions that `queries` use,
// so that a quantizer spends its bits where errors change their distances most. Both are
// [n][dimension]. No combination of the axes of unit length is longer than 1.
PrincipalAxes FindWeightedAxes(std::span<const float> sample, std::span<const float> queries,
                               std::size_t dimension);

// A cheap substitute for FindPrincipalAxes: the original axes, taken to have equal variance.
PrincipalAxes OwnAxes(std::span<const float> sample, std::size_t dimension);

}  // namespace gorgeous
