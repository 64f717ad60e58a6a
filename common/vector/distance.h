#pragma once

// Distances between float vectors, and small helpers for the code that quantizes them.

#include <algorithm>
#include <bit>
#include <cmath>
#include <span>
#include <vector>

#include "common/vector/kernels.h"
#include "common/vector/space.h"

namespace gorgeous {

inline float SquaredNorm(std::span<const float> vector) {
  return BestKernels().dot(vector.data(), vector.data(), vector.size());
}

inline void Subtract(std::span<const float> a, std::span<const float> b, std::vector<float>& out) {
  out.resize(a.size());
  for (std::size_t i = 0; i < a.size(); ++i) out[i] = a[i] - b[i];
}

inline float LargestMagnitude(std::span<const float> values) {
  // The bits of magnitudes order as integers, which the compiler vectorises where floats would not.
  std::int32_t largest = 0;
  for (const float value : values) {
    largest = std::max(largest, std::bit_cast<std::int32_t>(value) & 0x7FFFFFFF);
  }
  return std::bit_cast<float>(largest);
}

// Returns the factor that turns `magnitude` into `target`, or 0 if `magnitude` is nearly 0.
inline float ScaleTo(float target, float magnitude) {
  return magnitude > 1e-30F ? target / magnitude : 0;
}

// Rounds half away from zero. Unlike std::lround it vectorises.
inline int RoundToInt(float value) { return static_cast<int>(value + std::copysign(0.5F, value)); }

// Brings a vector into the form in which it is compared: unit length under cosine, else as it is.
inline void Normalise(Metric metric, std::span<float> vector) {
  if (metric != Metric::kCosine) return;
  const float scale = 1 / std::sqrt(SquaredNorm(vector));
  for (float& value : vector) value *= scale;
}

// The distance that users see, from a query that has been through Normalise to a stored vector.
inline float Distance(Metric metric, std::span<const float> query, const float* stored) {
  const Kernels& kernels = BestKernels();
  if (metric == Metric::kL2) return kernels.squared_l2(query.data(), stored, query.size());
  const float dot = kernels.dot(query.data(), stored, query.size());
  if (metric == Metric::kInnerProduct) return 0.0F - dot;  // Unlike -dot, never -0.
  return std::clamp(1 - dot / std::sqrt(SquaredNorm({stored, query.size()})), 0.0F, 2.0F);
}

}  // namespace gorgeous
