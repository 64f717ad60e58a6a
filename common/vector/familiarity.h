#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace gorgeous {

// The usual values of some distance among the queries of a calibration. That calibration says
// little about a query that lies far outside them. The struct is stored in segments and routers as
// it is.
struct UsualRange {
  // Needs at least one value.
  static UsualRange Of(std::vector<float> values) {
    std::ranges::sort(values);
    const std::size_t tail = values.size() / 20;
    return {values[tail], values[values.size() / 2], values[values.size() - 1 - tail]};
  }

  bool IsValid() const {
    return std::isfinite(low) && std::isfinite(high) && low <= median && median <= high;
  }

  // How far `value` lies above the median, where 1 is `high`; or 0 if it lies below.
  float Excess(float value) const {
    return value > median ? (value - median) / (high - median) : 0;
  }
  // The same in the other direction, where 1 is `low`.
  float Shortfall(float value) const {
    return value < median ? (median - value) / (median - low) : 0;
  }

  float low = 0;  // The 5th percentile.
  float median = 0;
  float high = 0;  // The 95th.
};

// A value counts as unusual from this Excess or Shortfall on. Of a normal distribution, under 1%
// is.
inline constexpr float kUnusual = 1.5F;

}  // namespace gorgeous
