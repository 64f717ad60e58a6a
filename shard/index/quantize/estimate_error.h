#pragma once

#include <algorithm>
#include <cmath>

#include "common/vector/space.h"

namespace gorgeous {

// How a quantizer's estimates differ from the distances to near neighbours, as measured during
// the build. A code's error counts by its dot product with the query (inner product), or with the
// step from the vector to the query (other metrics), so each figure has a unit that follows that.
struct EstimateError {
  float bias = 0;
  float deviation = 0;
  // Below this estimate the error shrinks no further, since the query is rounded too.
  float floor = 0;

  static float BiasUnit(Metric metric, float query_norm) {
    return metric == Metric::kInnerProduct ? query_norm : 1;
  }

  float DeviationUnit(Metric metric, float query_norm, float estimate) const {
    return metric == Metric::kInnerProduct ? query_norm : std::sqrt(std::max(estimate, floor));
  }
};

}  // namespace gorgeous
