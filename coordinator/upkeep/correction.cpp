#include "coordinator/upkeep/correction.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "coordinator/query/routing.h"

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
      misses.by_routing += score.missed_by_routing / count;
      misses.in_shards += score.missed_in_shards / count;
      squares += std::pow(score.missed_by_routing + score.missed_in_shards, 2) / count;
    }
    misses.standard_error = std::sqrt(std::max(0.0, squares - std::pow(misses.all(), 2)) / count);
    return misses;
  }

  double all() const { return by_routing + in_shards; }
  // What the shards may miss, once routing has had as much of its share as it needs.
  double allowed_in_shards() const {
    return allowed - std::min(by_routing, kMissedByRouting * allowed);
  }

  // The calibration is believed until the sample clearly contradicts it. A correction has only the
  // sample to go by, and so needs that on its side.
  bool AreTooMany(bool is_calibrated) const {
    return all() + (is_calibrated ? -2 : 0.5) * standard_error > allowed;
  }
  bool AreClearlyFew() const { return all() + 2 * standard_error < 0.9 * allowed; }

  double allowed = 0;
  double by_routing = 0;
  double in_shards = 0;
  double standard_error = 0;
};

// Multiplies the factor of each kind of query by change(misses, unfamiliar), if there are enough.
template <typename Change>
void ForEachKind(std::span<const QueryScore> scores, EffortFactors& factors, Change change) {
  for (const bool unfamiliar : {false, true}) {
    std::vector<QueryScore> kind;
    std::ranges::copy_if(scores, std::back_inserter(kind),
                         [&](const QueryScore& score) { return score.unfamiliar == unfamiliar; });
    if (kind.size() < kLeastQueries) continue;
    float& factor = unfamiliar ? factors.unfamiliar : factors.familiar;
    factor = std::clamp(static_cast<float>(factor * change(Misses::Of(kind), unfamiliar)),
                        unfamiliar ? EffortFactors::kLeastForUnfamiliar : 1, EffortFactors::kMost);
  }
}

}  // namespace

MeasuredRecall MeasuredRecall::Of(std::span<const QueryScore> scores) {
  const Misses misses = Misses::Of(scores);
  return {std::clamp(1 - misses.all(), 0.0, 1.0), misses.standard_error, 1 - misses.allowed};
}

RecallCorrection Raised(const RecallCorrection& now, std::span<const QueryScore> scores) {
  RecallCorrection next = now;
  ForEachKind(scores, next.effort, [&](const Misses& misses, bool unfamiliar) {
    const bool is_calibrated = !unfamiliar && now.effort.familiar == 1 && now.breadth == 1;
    if (!misses.AreTooMany(is_calibrated)) return 1.0;
    // Whichever of the two has overdrawn its share more is raised, or both if both have.
    const double by_routing = misses.by_routing / (kMissedByRouting * misses.allowed);
    const double in_shards = misses.in_shards / misses.allowed_in_shards();
    if (by_routing > std::min(1.0, in_shards))
      next.breadth = std::min(now.breadth * kBreadthStep, RouteRequest::kMostBreadth);
    return in_shards >= std::min(1.0, by_routing) ? std::clamp(in_shards, kLeastStep, kMostStep)
                                                  : 1.0;
  });
  return next;
}

RecallCorrection Lowered(const RecallCorrection& now, std::span<const QueryScore> scores) {
  RecallCorrection next = now;
  const Misses all = Misses::Of(scores);
  if (now.breadth > 1 && scores.size() >= kLeastQueries && all.AreClearlyFew() &&
      all.by_routing < kMissedByRouting * all.allowed / kBreadthStep) {
    next.breadth = std::max(1.0F, now.breadth / kBreadthStep);
    return next;
  }
  ForEachKind(scores, next.effort, [](const Misses& misses, bool /*unfamiliar*/) {
    if (!misses.AreClearlyFew()) return 1.0;
    return std::clamp((misses.in_shards + misses.standard_error) / misses.allowed_in_shards(),
                      1 / kMostStep, 1 / kLeastStep);
  });
  return next;
}

}  // namespace gorgeous::coordinator
