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
};

// The memory that FindPrincipalAxes takes.
std::size_t PrincipalAxesBytes(std::size_t dimension);

// `sample` is [n][dimension]. Takes time in the cube of the dimension.
PrincipalAxes FindPrincipalAxes(std::span<const float> sample, std::size_t dimension);

// A cheap substitute for FindPrincipalAxes: the original axes, taken to have equal variance.
PrincipalAxes OwnAxes(std::span<const float> sample, std::size_t dimension);

}  // namespace gorgeous
