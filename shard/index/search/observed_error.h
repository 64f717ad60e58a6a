#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

namespace gorgeous {

// Measures the quantizer's error for one query, on the candidates that have been re-ranked so far.
// An unfamiliar query needs that, since the error that the build measured may be several times too
// large or too small for it.
class ObservedError {
 public:
  // Rows whose distances differ by under `resolution` count as copies, which all err alike.
  void Reset(float resolution) {
    resolution_ = resolution;
    distances_.clear();
    sum_ = squares_ = 0;
  }

  void Add(float estimate, float distance) {
    if (distances_.size() == kMostSamples) return;
    for (const float other : distances_) {
      if (std::abs(distance - other) < resolution_) return;
    }
    distances_.push_back(distance);
    sum_ += estimate - distance;
    squares_ += std::pow(estimate - distance, 2);
  }

  // How many more rows it needs before the two figures below mean anything.
  std::size_t lacking() const { return kLeastSamples - std::min(kLeastSamples, distances_.size()); }

  // How far estimates exceed exact distances, on average.
  float bias() const { return static_cast<float>(sum_ / count()); }

  // The standard deviation, raised by about the error that so few samples leave in it.
  float deviation() const {
    const double variance = std::max(0.0, squares_ - sum_ * sum_ / count()) / (count() - 1);
    return static_cast<float>(std::sqrt(variance) * (1 + 1 / std::sqrt(count())));
  }

 private:
  static constexpr std::size_t kLeastSamples = 8;
  static constexpr std::size_t kMostSamples = 64;

  double count() const { return static_cast<double>(distances_.size()); }

  float resolution_ = 0;
  std::vector<float> distances_;
  double sum_ = 0;
  double squares_ = 0;
};

}  // namespace gorgeous
