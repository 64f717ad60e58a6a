#include "coordinator/placement/router/calibration.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>

#include "coordinator/placement/router/probes.h"
#include "coordinator/placement/router/router_model.h"

namespace gorgeous::coordinator {
namespace {

// Temperatures are tried at these multiples of a typical gap: that from a probe's best centroid to
// the one of this rank.
constexpr std::array kGapMultiples = {0.03F, 0.06F, 0.11F, 0.18F, 0.28F, 0.45F};
constexpr std::size_t kGapRank = 16;
constexpr std::array kTemperaturePowers = {0.0F, 0.5F, 1.0F};
// The margin for the probes being a sample.
constexpr double kStandardErrors = 1;

// What the calibration knows of one probe.
struct Trial {
  std::vector<ScoredCentroid> voters;
  std::vector<std::uint32_t> neighbour_shards;  // Nearest first.
  std::vector<float> shares;                    // At the temperature being tried.
};

double MissedAtRung(std::size_t rung) {
  return Calibration::kLeastMissed * std::exp2(static_cast<double>(rung) / 2);
}

// Geometric, so that it gives 0 wherever either end is 0.
double Blend(double from, double to, double position) {
  return std::pow(from, 1 - position) * std::pow(to, position);
}

// Raises the threshold past one neighbour after another, and notes where the bound on the share
// that is missed crosses each rung.
Calibration::Ladder MeasureLadder(std::span<const Trial> trials, std::size_t k) {
  std::vector<std::pair<float, std::size_t>> losses;  // A neighbour's shard's share, and its trial.
  for (std::size_t t = 0; t < trials.size(); ++t) {
    const Trial& trial = trials[t];
    const float top = *std::ranges::max_element(trial.shares);
    for (const std::uint32_t shard : std::span(trial.neighbour_shards).first(k)) {
      // The likeliest shard is always asked.
      const bool first = trial.shares[shard] == top &&
                         std::ranges::find(trial.shares, top) == trial.shares.begin() + shard;
      if (!first) losses.emplace_back(trial.shares[shard], t);
    }
  }
  std::sort(losses.begin(), losses.end());

  // One imagined trial that misses everything stands for queries rarer than the probes can show.
  const auto count = static_cast<double>(trials.size() + 1);
  double sum = 1;
  double squares = 1;
  const auto bound = [&] {
    const double mean = sum / count;
    return mean + kStandardErrors * std::sqrt(std::max(0.0, squares / count - mean * mean) / count);
  };
  Calibration::Ladder ladder{};
  std::vector<double> missed(trials.size());
  const double one = 1 / static_cast<double>(k);
  std::size_t rung = 0;
  while (rung < ladder.size() && bound() > MissedAtRung(rung)) ++rung;
  for (const auto& [share, t] : losses) {
    sum += one;
    squares += one * (2 * missed[t] + one);
    missed[t] += one;
    while (rung < ladder.size() && bound() > MissedAtRung(rung)) ladder[rung++] = share;
  }
  // The likeliest shard alone meets the rest. A higher value would skew the interpolation.
  std::fill(ladder.begin() + rung, ladder.end(), losses.empty() ? 0.5F : losses.back().first);
  return ladder;
}

// The cost by which temperatures are compared: the shards asked at common miss shares, as a sum of
// logarithms so that no rung outweighs the others.
double LadderCost(std::span<const Trial> trials, const Calibration::Ladder& ladder) {
  double cost = 0;
  for (std::size_t rung = 0; rung < ladder.size(); ++rung) {
    if (MissedAtRung(rung) < 0.01 || MissedAtRung(rung) > 0.1) continue;
    std::ptrdiff_t asked = 0;
    for (const Trial& trial : trials) {
      asked += std::max<std::ptrdiff_t>(
          1, std::ranges::count_if(trial.shares, [&](float s) { return s >= ladder[rung]; }));
    }
    cost += std::log(static_cast<double>(asked));
  }
  return cost;
}

std::vector<Temperature> TemperaturesToTry(std::span<const Trial> trials) {
  std::vector<ScoredCentroid> best;
  std::array<std::vector<float>, kTemperaturePowers.size()> gaps;
  for (const Trial& trial : trials) {
    best = trial.voters;
    KeepBest(kGapRank, best);
    for (std::size_t p = 0; p < gaps.size(); ++p) {
      const float unit = Temperature{.power = kTemperaturePowers[p]}.At(best.front().distance);
      gaps[p].push_back((best.back().distance - best.front().distance) / unit);
    }
  }
  std::vector<Temperature> temperatures;
  for (std::size_t p = 0; p < gaps.size(); ++p) {
    std::sort(gaps[p].begin(), gaps[p].end());
    const float median = std::min(gaps[p][trials.size() / 2], Temperature::kMost);
    for (const float multiple : kGapMultiples) {
      temperatures.push_back({multiple * median, kTemperaturePowers[p]});
    }
  }
  return temperatures;
}

}  // namespace

float Temperature::At(float best_distance) const {
  return std::clamp(scale * std::pow(std::abs(best_distance), power), 1 / kMost, kMost);
}

float Calibration::Threshold(std::uint32_t k, double missed) const {
  if (k > kDepths.back() || !(missed >= kLeastMissed)) return 0;
  const double height = std::min<double>(2 * std::log2(missed / kLeastMissed), kRungs - 1);
  const std::size_t rung = std::min(static_cast<std::size_t>(height), kRungs - 2);
  const auto at_depth = [&](std::size_t depth) {
    return Blend(thresholds[depth][rung], thresholds[depth][rung + 1], height - rung);
  };
  const std::size_t depth = std::ranges::lower_bound(kDepths, k) - kDepths.begin();
  if (depth == 0 || k == kDepths[depth]) return static_cast<float>(at_depth(depth));
  const double below = kDepths[depth - 1];
  const double position = std::log(k / below) / std::log(kDepths[depth] / below);
  return static_cast<float>(Blend(at_depth(depth - 1), at_depth(depth), position));
}

Calibration Calibrate(const RouterModel& model, const Probes& probes) {
  std::vector<Trial> trials(probes.size());
  std::vector<ScoredCentroid> voters;
  for (std::size_t t = 0; t < trials.size(); ++t) {
    trials[t].neighbour_shards = probes.NeighbourShards(t);
    if (trials[t].neighbour_shards.size() < Calibration::kDepths.back()) return {};
    model.FindVoters(probes.vector(t), voters);
    trials[t].voters = voters;
  }
  const auto fresh = std::span(trials).first(probes.fresh());
  const auto stored = std::span(trials).subspan(probes.fresh());
  Calibration best;
  double least_cost = std::numeric_limits<double>::infinity();
  for (const Temperature& temperature : TemperaturesToTry(fresh)) {
    for (Trial& trial : trials) model.CountVotes(trial.voters, temperature, trial.shares);
    Calibration tried{.temperature = temperature};
    double cost = 0;
    for (std::size_t depth = 0; depth < Calibration::kDepths.size(); ++depth) {
      const std::size_t k = Calibration::kDepths[depth];
      // A row that shaped a centroid votes more sharply than its neighbours warrant.
      std::ranges::transform(MeasureLadder(fresh, k), MeasureLadder(stored, k),
                             tried.thresholds[depth].begin(),
                             [](float a, float b) { return std::min(a, b); });
      cost += LadderCost(fresh, tried.thresholds[depth]);
    }
    if (cost < least_cost) {
      least_cost = cost;
      best = tried;
    }
  }
  return best;
}

}  // namespace gorgeous::coordinator
