#include "coordinator/upkeep/correction.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

namespace gorgeous::coordinator {
namespace {

// Fewer queries of a kind change nothing.
constexpr std::size_t kLeastQueries = 32;
// One step multiplies an effort by the ratio of the misses to those allowed, but within these.
constexpr double kLeastStep = 1.25;
constexpr double kMostStep = 3;
constexpr float kBreadthStep = 1.3F;

// The misses of some queries, as means.
struct Misses {
  static Misses Of(std::span<const QueryScore> scores) {
    const auto count = static_cast<double>(scores.size());
    Misses misses;
    double squares = 0;
    for (const QueryScore& score : scores) {
      misses.allowed += (1 - score.target_recall) / count;
      misses.allowed_by_routing += score.routing_share * (1 - score.target_recall) / count;
      misses.by_routing += score.missed_by_routing / count;
      misses.in_shards += score.missed_in_shards / count;
      squares += std::pow(score.missed_by_routing + score.missed_in_shards, 2) / count;
    }
    misses.standard_error = std::sqrt(std::max(0.0, squares - std::pow(misses.all(), 2)) / count);
    return misses;
  }

  double all() const { return by_routing + in_shards; }
  // What the shards may miss, once routing has had as much of its share as it needs.
  double allowed_in_shards() const { return allowed - std::min(by_routing, allowed_by_routing); }

  // The calibration is believed until the sample clearly contradicts it. A correction has only the
  // sample to go by, and so needs that on its side.
  bool AreTooMany(bool is_calibrated) const {
    return all() + (is_calibrated ? -2 : 0.5) * standard_error > allowed;
  }
  bool AreClearlyFew() const { return all() + 2 * standard_error < 0.9 * allowed; }

  double allowed = 0;
  double allowed_by_routing = 0;
  double by_routing = 0;
  double in_shards = 0;
  double standard_error = 0;
};

// Empty if there are too few queries of that kind.
std::optional<Misses> MissesOfKind(std::span<const QueryScore> scores, bool unfamiliar) {
  std::vector<QueryScore> kind;
  std::ranges::copy_if(scores, std::back_inserter(kind),
                       [&](const QueryScore& score) { return score.unfamiliar == unfamiliar; });
  return kind.size() < kLeastQueries ? std::nullopt : std::optional(Misses::Of(kind));
}

void MultiplyEffort(EffortFactors& factors, bool unfamiliar, double step) {
  float& factor = unfamiliar ? factors.unfamiliar : factors.familiar;
  factor = std::clamp(static_cast<float>(factor * step),
                      unfamiliar ? EffortFactors::kLeastForUnfamiliar : 1, EffortFactors::kMost);
}

}  // namespace

MeasuredRecall MeasuredRecall::Of(std::span<const QueryScore> scores) {
  const Misses misses = Misses::Of(scores);
  return {std::clamp(1 - misses.all(), 0.0, 1.0), misses.standard_error, 1 - misses.allowed};
}

RecallCorrection Raised(const RecallCorrection& now, std::span<const QueryScore> scores) {
  RecallCorrection next = now;
  for (const bool unfamiliar : {false, true}) {
    const std::optional<Misses> misses = MissesOfKind(scores, unfamiliar);
    const bool is_calibrated = !unfamiliar && now.effort.familiar == 1 && now.breadth == 1;
    if (!misses || !misses->AreTooMany(is_calibrated)) continue;
    // Whichever of the two has overdrawn its share more is raised, or both if both have.
    const double by_routing = misses->by_routing / misses->allowed_by_routing;
    const double in_shards = misses->in_shards / misses->allowed_in_shards();
    if (by_routing > std::min(1.0, in_shards))
      next.breadth = std::min(now.breadth * kBreadthStep, RouteRequest::kMostBreadth);
    if (in_shards >= std::min(1.0, by_routing))
      MultiplyEffort(next.effort, unfamiliar, std::clamp(in_shards, kLeastStep, kMostStep));
  }
  return next;
}

RecallCorrection Lowered(const RecallCorrection& now, Setting setting,
                         std::span<const QueryScore> scores) {
  RecallCorrection next = now;
  if (setting == Setting::kBreadth) {
    const Misses all = Misses::Of(scores);
    if (scores.size() >= kLeastQueries && all.AreClearlyFew() &&
        all.by_routing < all.allowed_by_routing / kBreadthStep) {
      next.breadth = std::max(1.0F, now.breadth / kBreadthStep);
    }
    return next;
  }
  const bool unfamiliar = setting == Setting::kUnfamiliarEffort;
  if (const auto misses = MissesOfKind(scores, unfamiliar); misses && misses->AreClearlyFew()) {
    const double used = (misses->in_shards + misses->standard_error) / misses->allowed_in_shards();
    MultiplyEffort(next.effort, unfamiliar, std::clamp(used, 1 / kMostStep, 1 / kLeastStep));
  }
  return next;
}

RecallCorrection WithoutStaleSavings(RecallCorrection now, std::span<const QueryScore> scores) {
  if (scores.size() >= kLeastQueries && !MissesOfKind(scores, true))
    now.effort.unfamiliar = std::max(1.0F, now.effort.unfamiliar);
  return now;
}

}  // namespace gorgeous::coordinator
