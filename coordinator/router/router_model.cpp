#include "coordinator/router/router_model.h"

#include <algorithm>
#include <cmath>

namespace gorgeous::coordinator {

std::uint32_t RouterModel::ShardOf(std::span<const float> point) const {
  thread_local std::vector<ScoredCentroid> scanned;
  table.ScanByDistance(point, kPlacingBreadth, scanned);
  return owners[std::min_element(scanned.begin(), scanned.end())->centroid];
}

void RouterModel::FindVoters(std::span<const float> query,
                             std::vector<ScoredCentroid>& voters) const {
  if (metric == Metric::kInnerProduct) {
    table.ScanByProduct(query, kVotingBreadth, voters);
  } else {
    table.ScanByDistance(query, kVotingBreadth, voters);
  }
  KeepBest(kVoters, voters);
}

void RouterModel::CountVotes(std::span<const ScoredCentroid> voters, float temperature,
                             std::vector<float>& shares) const {
  // Distances count in units of the gap from the best voter to this one, whatever the data's scale.
  constexpr std::size_t kYardstick = 16;
  const float best = voters.front().distance;
  const float gap = voters[std::min(kYardstick, voters.size() - 1)].distance - best;
  const float unit = std::max(gap * temperature, 1e-37F);
  shares.assign(shards, 0);
  float total = 0;
  for (const auto& [distance, centroid] : voters) {
    // The floor keeps the shards of distant voters ahead of those with none.
    const float vote = std::exp(std::max((best - distance) / unit, -60.0F));
    shares[owners[centroid]] += vote;
    total += vote;
  }
  for (float& share : shares) share /= total;
}

}  // namespace gorgeous::coordinator
