#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gorgeous::coordinator {

class Probes;
struct RouterModel;

// The gap in distance over which a vote falls by a factor of e. It can grow with the distance of a
// query's best centroid, which suits data of uneven density.
struct Temperature {
  static constexpr float kMost = 1e37F;

  float At(float best_distance) const;

  float scale = 1;
  float power = 0;
};

// The share of a query's votes from which on a shard must be asked.
struct Calibration {
  static constexpr std::array<std::uint32_t, 5> kDepths = {1, 3, 10, 30, 100};
  // The miss shares are kLeastMissed times the powers of the square root of 2, up to 0.512.
  static constexpr double kLeastMissed = 0.001;
  static constexpr std::size_t kRungs = 19;

  using Ladder = std::array<float, kRungs>;

  // 0, which every shard passes, outside of what was measured.
  float Threshold(std::uint32_t k, double missed) const;

  Temperature temperature;
  std::array<Ladder, kDepths.size()> thresholds{};
};

// Finds the temperature and thresholds that ask the fewest shards for the probes' neighbours.
Calibration Calibrate(const RouterModel& model, const Probes& probes);

}  // namespace gorgeous::coordinator
