#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/familiarity.h"

namespace gorgeous::coordinator {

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

// What was usual among the queries that a router was calibrated on. The struct is stored in an
// encoded router as it is.
struct RouterFamiliarity {
  // That of the least measured k that is at least this one, or else of the largest.
  const UsualRange& ReachOf(std::uint32_t k) const;

  UsualRange best_score;  // That of a query's best centroid.
  // For each measured k, by how many temperatures the k-th neighbour's score exceeds that.
  std::array<UsualRange, Calibration::kMeasuredK.size()> reach;
};

// A probe is a vector that stands in for users' queries.
struct RouterProbe {
  enum class Kind : std::uint8_t {
    kStored,       // A point, which stands for a search with a stored vector.
    kHeldOut,      // A point that stands for a new query, and so is not its own neighbour.
    kSampleQuery,  // A user's, which stands for a new query too.
  };
  struct Neighbour {
    float distance = 0;  // As users see it.
    std::uint32_t shard = 0;
  };

  std::vector<float> vector;  // It has been through Normalise.
  Kind kind = Kind::kHeldOut;
  std::vector<Neighbour> neighbours;  // Nearest first, and as many as the largest measured k.
};

// Gives the model the temperature and thresholds that ask the fewest shards for the probes'
// neighbours, its familiarity and its marginal shards. It is left to ask all shards unless there
// are probes for both stored vectors and new queries.
void Calibrate(std::span<const RouterProbe> probes, RouterModel& model);

}  // namespace gorgeous::coordinator
