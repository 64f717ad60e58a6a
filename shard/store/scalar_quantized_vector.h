#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/space.h"

namespace gorgeous::store {

// Lets a search rule out most of the memtable without computing exact distances. Each element of a
// vector is rounded to 7 bits and kept in a byte. This struct holds what else is needed to turn the
// dot product of two vectors' bytes into a lower bound on their distance, so no result changes.
struct ScalarQuantizedVector {
  // Quantizes `vector`, which has been through Normalise, and appends its bytes to `bytes`. They
  // are padded to a multiple of kWindowBytes, as Kernels::dot_bytes needs.
  static ScalarQuantizedVector Of(std::span<const float> vector, std::vector<std::uint8_t>& bytes);

  // An element is about `low` + `step` * its byte.
  double low = 0;
  double step = 0;
  double byte_sum = 0;
  double sum = 0;    // The sum of the elements after rounding.
  double norm = 0;   // The norm of the exact vector.
  double error = 0;  // The norm of the rounding error.
};

// Returns a number that is never above what Distance gives for the two vectors. `byte_dot` is the
// dot product of their bytes.
inline double DistanceLowerBound(Metric metric, const ScalarQuantizedVector& a,
                                 const ScalarQuantizedVector& b, std::int32_t byte_dot) {
  // These margins allow for Distance, which rounds in float32 and loses the smallest products
  // altogether.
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
