#include "coordinator/placement/router/centroid_router.h"

#include <algorithm>
#include <numeric>

#include "common/vector/distance.h"
#include "coordinator/placement/router/router_model.h"

namespace gorgeous::coordinator {
namespace {

// Valid until the thread's next call.
std::span<const float> Normalised(Metric metric, std::span<const float> vector) {
  if (metric != Metric::kCosine) return vector;
  thread_local std::vector<float> copy;
  copy.assign(vector.begin(), vector.end());
  Normalise(metric, copy);
  return copy;
}

}  // namespace

std::uint32_t CentroidRouter::dimension() const { return model_->table.parts().dimension; }
std::uint32_t CentroidRouter::shards() const { return model_->shards; }
std::uint32_t CentroidRouter::centroids() const { return model_->table.size(); }

void CentroidRouter::Place(std::span<const float> rows, std::span<std::uint32_t> shards) const {
  for (std::size_t row = 0; row < shards.size(); ++row) {
    shards[row] =
        model_->ShardOf(Normalised(model_->metric, rows.subspan(row * dimension(), dimension())));
  }
}

void CentroidRouter::Choose(std::span<const float> query, std::uint32_t k, double missed,
                            std::vector<std::uint32_t>& shards) const {
  thread_local std::vector<ScoredCentroid> voters;
  thread_local std::vector<float> shares;
  const RouterModel& model = *model_;
  model.FindVoters(Normalised(model.metric, query), voters);
  model.CountVotes(voters, model.calibration.temperature, shares);

  const float threshold = model.calibration.Threshold(k, missed);
  const std::uint64_t passing =
      std::ranges::count_if(shares, [&](float share) { return share >= threshold; });
  // Tiny shards must still hold k points between them, even if they are half the mean.
  const std::uint64_t filling =
      1 + std::uint64_t{2} * k * model.shards / std::max<std::uint64_t>(model.rows, 1);
  const std::size_t count = std::min<std::uint64_t>(std::max(passing, filling), model.shards);

  shards.resize(model.shards);
  std::iota(shards.begin(), shards.end(), 0);
  std::partial_sort(shards.begin(), shards.begin() + count, shards.end(),
                    [&](std::uint32_t a, std::uint32_t b) {
                      return shares[a] > shares[b] || (shares[a] == shares[b] && a < b);
                    });
  shards.resize(count);
}

}  // namespace gorgeous::coordinator
