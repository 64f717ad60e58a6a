#pragma once

#include <algorithm>
#include <cmath>

#include "common/vector/space.h"

namespace gorgeous {

// How far a quantizer's estimates are from the exact distances to near neighbours, as measured by
// the build. The re-ranking uses it to judge which candidates could be in the top k.
//
// An estimate's error is the dot product of the code's error with the query (under inner product),
// or with the query's offset from the vector (under other metrics). It therefore grows with that
// length, and `bias` and `deviation` must be multiplied by BiasUnit and DeviationUnit.
struct EstimateError {
  static constexpr float kNeighbourDistancePerFloor = 3;

  float bias = 0;
  float deviation = 0;  // The standard deviation.
  // Below this estimate the error shrinks no further, since the query is rounded too.
  float floor = 0;

  // The mean distance of the neighbours that were measured. Not for inner product.
  float neighbour_distance() const { return floor * kNeighbourDistancePerFloor; }

  static float BiasUnit(Metric metric, float query_norm) {
    return metric == Metric::kInnerProduct ? query_norm : 1;
  }

  float DeviationUnit(Metric metric, float query_norm, float estimate) const {
    return metric == Metric::kInnerProduct ? query_norm : std::sqrt(std::max(estimate, floor));
  }
};

}  // namespace gorgeous
