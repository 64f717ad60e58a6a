#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gorgeous::coordinator {

class Probes;
struct RouterModel;

// The share of a query's votes from which on a shard must be asked.
struct Calibration {
  static constexpr std::array<std::uint32_t, 5> kDepths = {1, 3, 10, 30, 100};
  // The miss shares are kLeastMissed times the powers of the square root of 2, up to 0.512.
  static constexpr double kLeastMissed = 0.001;
  static constexpr std::size_t kRungs = 19;

  using Ladder = std::array<float, kRungs>;

  // 0, which every shard passes, outside of what was measured.
  float Threshold(std::uint32_t k, double missed) const;

  float temperature = 1;
  std::array<Ladder, kDepths.size()> thresholds{};
};

// Finds the temperature and thresholds that ask the fewest shards for the probes' neighbours.
Calibration Calibrate(const RouterModel& model, const Probes& probes);

}  // namespace gorgeous::coordinator
