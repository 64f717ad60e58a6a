#include "coordinator/placement/router/centroid_router.h"

#include <algorithm>
#include <numeric>

#include "common/vector/distance.h"
#include "coordinator/placement/router/router_model.h"

namespace gorgeous::coordinator {
namespace {

// A query whose votes would be flattened this much asks every shard.
constexpr float kMostFlattening = 8;

// Valid until the thread's next call.
std::span<const float> Normalised(Metric metric, std::span<const float> vector) {
  if (metric != Metric::kCosine) return vector;
  thread_local std::vector<float> copy;
  copy.assign(vector.begin(), vector.end());
  Normalise(metric, copy);
  return copy;
}

// The error of a squared distance to a centroid, as a guide to its points, grows with that
// distance. An inner product has no such scale.
float FlatteningFor(float best_score, const UsualRange& usual, Metric metric) {
  const float far = std::midpoint(usual.median, usual.high);
  return metric != Metric::kInnerProduct && far > 0 ? best_score / far
                                                    : usual.Excess(best_score) / kUnusual;
}

}  // namespace

std::uint32_t CentroidRouter::dimension() const { return model_->table.parts().dimension; }
std::uint32_t CentroidRouter::shards() const { return model_->shards; }
std::uint64_t CentroidRouter::rows() const { return model_->rows; }
float CentroidRouter::marginal_shards() const { return model_->marginal_shards; }
std::uint32_t CentroidRouter::centroids() const { return model_->table.size(); }

void CentroidRouter::Place(std::span<const float> rows, std::span<std::uint32_t> shards) const {
  for (std::size_t row = 0; row < shards.size(); ++row) {
    shards[row] =
        model_->ShardOf(Normalised(model_->metric, rows.subspan(row * dimension(), dimension())));
  }
}

Route CentroidRouter::Choose(std::span<const float> query, const RouteRequest& request) const {
  thread_local std::vector<ScoredCentroid> voters;
  thread_local std::vector<float> shares;
  const RouterModel& model = *model_;
  model.FindVoters(Normalised(model.metric, query), voters);

  Route route;
  // An unfamiliar query's votes are flattened, so that more shards pass.
  float flattening = 1;
  if (model.familiarity) {
    const float best = voters.front().distance;
    const float temperature = model.calibration.temperature.At(best);
    const float to_score = model.ScorePerDistance(query);
    const UsualRange& reach = model.familiarity->ReachOf(request.k);
    flattening =
        std::max(flattening, FlatteningFor(best, model.familiarity->best_score, model.metric));
    if (request.kth_distance) {
      const float excess = reach.Excess((*request.kth_distance * to_score - best) / temperature);
      flattening = std::max(flattening, excess / kUnusual);
    } else if (to_score > 0) {
      const float usual =
          std::lerp(reach.median, reach.high, kUnusual * std::min(flattening, kMostFlattening));
      route.usual_distance = (best + usual * temperature) / to_score;
    }
  }

  const float threshold = model.calibration.Threshold(request.k, request.missed);
  const auto count_passing = [&](float by) -> std::uint64_t {
    Temperature temperature = model.calibration.temperature;
    temperature.scale *= std::min(by, kMostFlattening);
    model.CountVotes(voters, temperature, shares);
    if (by >= kMostFlattening) return model.shards;
    const float least = threshold / (by * by);
    return std::max<std::ptrdiff_t>(
        1, std::ranges::count_if(shares, [least](float share) { return share >= least; }));
  };
  std::uint64_t passing = count_passing(flattening);
  if (request.breadth > 1) {
    passing = std::clamp(count_passing(flattening * request.breadth), passing,
                         passing * RouteRequest::kMostGrowthByBreadth);
  }
  // Tiny shards must still hold k points between them, even if they are half the mean.
  const std::uint64_t filling =
      1 + std::uint64_t{2} * request.k * model.shards / std::max<std::uint64_t>(model.rows, 1);
  const std::size_t count = std::min<std::uint64_t>(std::max(passing, filling), model.shards);

  std::vector<std::uint32_t>& shards = route.shards;
  shards.resize(model.shards);
  std::iota(shards.begin(), shards.end(), 0);
  std::partial_sort(shards.begin(), shards.begin() + count, shards.end(),
                    [&](std::uint32_t a, std::uint32_t b) {
                      return shares[a] > shares[b] || (shares[a] == shares[b] && a < b);
                    });
  shards.resize(count);
  return route;
}

}  // namespace gorgeous::coordinator
