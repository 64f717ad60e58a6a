#include "coordinator/placement/router/calibration.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>

#include "coordinator/placement/router/router_model.h"

namespace gorgeous::coordinator {
namespace {

// Temperatures are tried at these multiples of a typical gap: the median difference in distance
// between a probe's best centroid and its kGapRank-th.
constexpr std::array kGapMultiples = {0.03F, 0.06F, 0.11F, 0.18F, 0.28F, 0.45F};
constexpr std::size_t kGapRank = 16;
constexpr std::array kTemperaturePowers = {0.0F, 0.5F, 1.0F};
// The probes are only a sample, so this many standard errors are added to their miss share.
constexpr double kStandardErrors = 1;
// The typical query, for Router::marginal_shards.
constexpr std::uint32_t kUsualK = 10;
constexpr double kUsualMissed = 0.03;

// What the calibration knows of one probe.
struct Trial {
  const RouterProbe* probe;
  std::vector<ScoredCentroid> voters;
  std::vector<float> shares;  // At the temperature being tried.
};

double MissShareAt(std::size_t point) {
  return Calibration::kMinMissed * std::exp2(static_cast<double>(point) / 2);
}

// Interpolates geometrically, so that the result is 0 if either end is 0.
double Blend(double from, double to, double position) {
  return std::pow(from, 1 - position) * std::pow(to, position);
}

// Measures the calibration curve for one k. It raises the threshold so that the probes lose one
// neighbour after another, and notes where the upper confidence bound of their miss share crosses
// that of each calibration point.
Calibration::Curve MeasureCurve(std::span<const Trial> trials, std::size_t k) {
  std::vector<std::pair<float, std::size_t>> losses;  // A neighbour's shard's share, and its trial.
  for (std::size_t t = 0; t < trials.size(); ++t) {
    const Trial& trial = trials[t];
    const float top = *std::ranges::max_element(trial.shares);
    for (const auto [distance, shard] : std::span(trial.probe->neighbours).first(k)) {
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
  Calibration::Curve curve{};
  std::vector<double> missed(trials.size());
  const double one = 1 / static_cast<double>(k);
  std::size_t point = 0;
  while (point < curve.size() && bound() > MissShareAt(point)) ++point;
  for (const auto& [share, t] : losses) {
    sum += one;
    squares += one * (2 * missed[t] + one);
    missed[t] += one;
    while (point < curve.size() && bound() > MissShareAt(point)) curve[point++] = share;
  }
  // The likeliest shard alone meets the remaining miss shares. A higher threshold for them would
  // skew the interpolation.
  std::fill(curve.begin() + point, curve.end(), losses.empty() ? 0.5F : losses.back().first);
  return curve;
}

std::ptrdiff_t ShardsAsked(std::span<const Trial> trials, float threshold) {
  std::ptrdiff_t asked = 0;
  for (const Trial& trial : trials) {
    asked += std::max<std::ptrdiff_t>(
        1, std::ranges::count_if(trial.shares, [&](float share) { return share >= threshold; }));
  }
  return asked;
}

// The cost by which temperatures are compared: the shards asked at common miss shares, as a sum of
// logarithms so that no calibration point outweighs the others.
double CurveCost(std::span<const Trial> trials, const Calibration::Curve& curve) {
  double cost = 0;
  for (std::size_t point = 0; point < curve.size(); ++point) {
    if (MissShareAt(point) < 0.01 || MissShareAt(point) > 0.1) continue;
    cost += std::log(static_cast<double>(ShardsAsked(trials, curve[point])));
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
    const float median = std::min(gaps[p][trials.size() / 2], Temperature::kMax);
    for (const float multiple : kGapMultiples) {
      temperatures.push_back({multiple * median, kTemperaturePowers[p]});
    }
  }
  return temperatures;
}

// Empty if a value is too large to store.
std::optional<RouterFamiliarity> FamiliarityOf(std::span<const Trial> trials,
                                               const RouterModel& model) {
  std::vector<float> values(trials.size());
  const auto best_of = [](const Trial& trial) { return trial.voters.front().distance; };
  std::ranges::transform(trials, values.begin(), best_of);
  RouterFamiliarity familiarity{UsualRange::Of(values)};
  for (std::size_t i = 0; i < familiarity.reach.size(); ++i) {
    std::ranges::transform(trials, values.begin(), [&](const Trial& trial) {
      const float kth = trial.probe->neighbours[Calibration::kMeasuredK[i] - 1].distance;
      return (kth * model.ScorePerDistance(trial.probe->vector) - best_of(trial)) /
             model.calibration.temperature.At(best_of(trial));
    });
    familiarity.reach[i] = UsualRange::Of(values);
    if (!familiarity.reach[i].IsValid()) return {};
  }
  return familiarity;
}

}  // namespace

float Temperature::At(float best_distance) const {
  return std::clamp(scale * std::pow(std::abs(best_distance), power), 1 / kMax, kMax);
}

float Calibration::Threshold(std::uint32_t k, double missed) const {
  if (k > kMeasuredK.back() || !(missed >= kMinMissed)) return 0;
  const double height = std::min<double>(2 * std::log2(missed / kMinMissed), kCurvePoints - 1);
  const std::size_t point = std::min(static_cast<std::size_t>(height), kCurvePoints - 2);
  const auto at_k = [&](std::size_t k_index) {
    return Blend(thresholds[k_index][point], thresholds[k_index][point + 1], height - point);
  };
  const std::size_t k_index = std::ranges::lower_bound(kMeasuredK, k) - kMeasuredK.begin();
  if (k_index == 0 || k == kMeasuredK[k_index]) return static_cast<float>(at_k(k_index));
  const double below = kMeasuredK[k_index - 1];
  const double position = std::log(k / below) / std::log(kMeasuredK[k_index] / below);
  return static_cast<float>(Blend(at_k(k_index - 1), at_k(k_index), position));
}

const UsualRange& RouterFamiliarity::ReachOf(std::uint32_t k) const {
  const auto& measured = Calibration::kMeasuredK;
  return reach[std::lower_bound(measured.begin(), measured.end() - 1, k) - measured.begin()];
}

void Calibrate(std::span<const RouterProbe> probes, RouterModel& model) {
  model.calibration = {};
  model.familiarity.reset();
  model.marginal_shards = 0;
  std::vector<Trial> held_out;
  std::vector<Trial> stored;
  std::vector<ScoredCentroid> voters;
  for (const RouterProbe& probe : probes) {
    if (probe.neighbours.size() < Calibration::kMeasuredK.back()) return;
    model.FindVoters(probe.vector, voters);
    (probe.kind == RouterProbe::Kind::kStored ? stored : held_out).push_back({&probe, voters});
  }
  if (held_out.empty() || stored.empty()) return;

  double least_cost = std::numeric_limits<double>::infinity();
  for (const Temperature& temperature : TemperaturesToTry(held_out)) {
    for (std::vector<Trial>* trials : {&held_out, &stored}) {
      for (Trial& trial : *trials) model.CountVotes(trial.voters, temperature, trial.shares);
    }
    Calibration tried{.temperature = temperature};
    double cost = 0;
    for (std::size_t k_index = 0; k_index < Calibration::kMeasuredK.size(); ++k_index) {
      const std::size_t k = Calibration::kMeasuredK[k_index];
      // A row that helped to form a centroid votes more sharply than its neighbours warrant, so
      // both kinds of probe are measured, and the lower threshold is kept.
      std::ranges::transform(MeasureCurve(held_out, k), MeasureCurve(stored, k),
                             tried.thresholds[k_index].begin(),
                             [](float a, float b) { return std::min(a, b); });
      cost += CurveCost(held_out, tried.thresholds[k_index]);
    }
    if (cost < least_cost) {
      least_cost = cost;
      model.calibration = tried;
      const std::ptrdiff_t saved =
          ShardsAsked(held_out, tried.Threshold(kUsualK, kUsualMissed)) -
          ShardsAsked(held_out, tried.Threshold(kUsualK, 1.5 * kUsualMissed));
      model.marginal_shards = static_cast<float>(std::max<std::ptrdiff_t>(saved, 0)) /
                              static_cast<float>(held_out.size());
    }
  }
  model.familiarity = FamiliarityOf(held_out, model);
}

}  // namespace gorgeous::coordinator
