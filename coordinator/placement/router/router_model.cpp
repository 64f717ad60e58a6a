#include "coordinator/placement/router/router_model.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "common/vector/distance.h"

namespace gorgeous::coordinator {
namespace {

// e^x to within 0.3%, for x from -80 to 0. Unlike std::exp it vectorises.
float RoughExp(float x) {
  const float biased = x * std::numbers::log2e_v<float> + 127;
  const auto whole = static_cast<std::int32_t>(biased);
  const float fraction = biased - static_cast<float>(whole);
  return std::bit_cast<float>(whole << 23) * (1 + fraction * (0.66F + fraction * 0.34F));
}

}  // namespace

ScanLengths ScanLengths::For(std::uint32_t shards) {
  const std::uint32_t length = std::clamp(80 * shards, 256U, 2048U);
  return {.placing = std::min(length, 1280U), .voting = length};
}

std::uint32_t RouterModel::ShardOf(std::span<const float> point) const {
  thread_local std::vector<ScoredCentroid> scanned;
  table.ScanByDistance(point, scan_lengths.placing, scanned);
  return owners[std::min_element(scanned.begin(), scanned.end())->centroid];
}

void RouterModel::FindVoters(std::span<const float> query,
                             std::vector<ScoredCentroid>& voters) const {
  if (metric == Metric::kInnerProduct) {
    table.ScanByProduct(query, scan_lengths.voting, voters);
    // A query's length changes none of its neighbours, so it must change no vote.
    const float scale = ScaleTo(1, std::sqrt(SquaredNorm(query)));
    for (ScoredCentroid& voter : voters) voter.distance *= scale;
  } else {
    // At equal distance, a tight cluster's points are nearer than a loose one's.
    table.ScanByDistance(query, scan_lengths.voting, voters);
    const std::vector<float>& spreads = table.parts().spreads;
    for (auto& [distance, centroid] : voters) distance += kSpreadWeight * spreads[centroid];
  }
  std::iter_swap(voters.begin(), std::min_element(voters.begin(), voters.end()));
  if (voters.size() == 1) return;
  // If the query is a stored row, it has pulled its own centroid near, whose vote would swamp the
  // others. So the best centroid counts as no nearer than the second.
  voters.front().distance = std::min_element(voters.begin() + 1, voters.end())->distance;
}

float RouterModel::ScorePerDistance(std::span<const float> query) const {
  if (metric == Metric::kInnerProduct) return ScaleTo(1, std::sqrt(SquaredNorm(query)));
  return metric == Metric::kCosine ? 2 : 1;  // Between unit vectors, 1 - cos is half the square.
}

void RouterModel::CountVotes(std::span<const ScoredCentroid> voters, const Temperature& temperature,
                             std::vector<float>& shares) const {
  const float best = voters.front().distance;
  const float sharpness = 1 / temperature.At(best);
  thread_local std::vector<float> votes;
  votes.resize(voters.size());
  // The floor keeps the shards of distant voters ahead of those with none.
  std::ranges::transform(voters, votes.begin(), [=](const ScoredCentroid& voter) {
    return std::max(-70.0F, (best - voter.distance) * sharpness);
  });
  std::ranges::transform(votes, votes.begin(), RoughExp);
  shares.assign(shards, 0);
  for (std::size_t i = 0; i < voters.size(); ++i) shares[owners[voters[i].centroid]] += votes[i];
  const float total = std::accumulate(shares.begin(), shares.end(), 0.0F);
  for (float& share : shares) share /= total;
}

}  // namespace gorgeous::coordinator
