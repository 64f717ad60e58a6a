#include "coordinator/router/calibration.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>

#include "coordinator/router/probes.h"
#include "coordinator/router/router_model.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::array kTemperatures = {0.05F, 0.1F, 0.15F, 0.22F, 0.33F, 0.5F, 0.75F, 1.2F};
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
  std::fill(ladder.begin() + rung, ladder.end(), 1.0F);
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

}  // namespace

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
  Calibration best;
  double least_cost = std::numeric_limits<double>::infinity();
  for (const float temperature : kTemperatures) {
    for (Trial& trial : trials) model.CountVotes(trial.voters, temperature, trial.shares);
    Calibration tried{.temperature = temperature};
    double cost = 0;
    for (std::size_t depth = 0; depth < Calibration::kDepths.size(); ++depth) {
      tried.thresholds[depth] = MeasureLadder(trials, Calibration::kDepths[depth]);
      cost += LadderCost(trials, tried.thresholds[depth]);
    }
    if (cost < least_cost) {
      least_cost = cost;
      best = tried;
    }
  }
  return best;
}

}  // namespace gorgeous::coordinator
