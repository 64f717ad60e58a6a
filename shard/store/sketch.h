#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/space.h"

namespace gorgeous::store {

// A vector at 7 bits an element, with enough besides to bound its distance to another from below.
// That rules most of a buffer out more cheaply than exact distances do, and changes no result.
struct Sketch {
  // `vector` has been through Normalise. Appends whole windows of bytes, for Kernels::dot_bytes.
  static Sketch Of(std::span<const float> vector, std::vector<std::uint8_t>& bytes);

  // An element is about `low` + `step` * its byte.
  double low = 0;
  double step = 0;
  double byte_sum = 0;
  double sum = 0;    // Of the elements as sketched.
  double norm = 0;   // Of the vector.
  double error = 0;  // The norm of what the sketch lost.
};

// Never above what Distance gives for the two vectors. `byte_dot` is the product of their bytes.
inline double LeastDistance(Metric metric, const Sketch& a, const Sketch& b,
                            std::int32_t byte_dot) {
  // Distance rounds in float32, and loses the smallest products altogether.
  constexpr double kRounding = 1e-4;
  constexpr double kUnderflow = 1e-30;
  const double squares = a.norm * a.norm + b.norm * b.norm;
  const double most_dot = a.low * b.sum + a.step * (b.low * a.byte_sum + b.step * byte_dot) +
                          a.error * b.norm + b.error * (a.norm + a.error) + kRounding * squares +
                          kUnderflow;
  if (metric == Metric::kL2) return squares - 2 * most_dot;
  return (metric == Metric::kCosine ? 1 : 0) - most_dot;
}

}  // namespace gorgeous::store
