#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gorgeous::coordinator {

class Probes;
struct RouterModel;

// Sets how sharply a query's votes (see RouterModel) favour its nearest centroids. The temperature
// is the gap in distance over which a vote falls by a factor of e: scale * |best distance|^power.
// Letting it grow with the distance of the best centroid suits data of uneven density.
struct Temperature {
  static constexpr float kMax = 1e37F;

  float At(float best_distance) const;

  float scale = 1;
  float power = 0;
};

// Says which shards a query must ask: those whose share of its votes reaches a threshold. The
// threshold depends on k and on the miss share, the part of the k nearest points that may lie in
// shards that are not asked. The struct is stored in an encoded router as it is.
struct Calibration {
  // The values of k that are measured.
  static constexpr std::array<std::uint32_t, 5> kMeasuredK = {1, 3, 10, 30, 100};
  // The measured miss shares are kMinMissed times the powers of the square root of 2, up to 0.512.
  static constexpr double kMinMissed = 0.001;
  static constexpr std::size_t kCurvePoints = 19;

  // A calibration curve: the threshold at each measured miss share, for one k.
  using Curve = std::array<float, kCurvePoints>;

  // Interpolates the threshold. Returns 0, which every shard passes, for a larger k or a smaller
  // miss share than was measured.
  float Threshold(std::uint32_t k, double missed) const;

  Temperature temperature;
  std::array<Curve, kMeasuredK.size()> thresholds{};
};

// Finds the temperature and thresholds that ask the fewest shards for the probes' neighbours.
Calibration Calibrate(const RouterModel& model, const Probes& probes);

}  // namespace gorgeous::coordinator
