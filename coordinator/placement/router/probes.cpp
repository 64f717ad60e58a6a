#include "coordinator/placement/router/probes.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "common/base/parallel.h"
#include "common/vector/distance.h"
#include "common/vector/kmeans.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kBlockProbes = 64;
constexpr std::size_t kProbeTileRows = 48;
// Covers the rounding of a distance that is computed from norms and a product.
constexpr float kNormDiscount = 1 - 1e-4F;

}  // namespace

Probes::Probes(const Space& space, std::vector<float> vectors, std::size_t held_out,
               std::size_t depth)
    : dimension_(space.dimension),
      held_out_(held_out),
      depth_(depth),
      metric_(space.metric == Metric::kInnerProduct ? space.metric : Metric::kL2),
      to_user_distance_(space.metric == Metric::kCosine ? 0.5F : 1),
      vectors_(std::move(vectors)),
      origin_(metric_ == Metric::kL2 ? Mean(vectors_, dimension_) : std::vector<float>(dimension_)),
      nearest_(vectors_.size() / dimension_),
      limits_(nearest_.size(), std::numeric_limits<float>::infinity()) {
  std::vector<float> centred(dimension_);
  for (std::size_t probe = 0; probe < size(); ++probe) {
    if (probe % kBlockProbes == 0) {
      blocks_.emplace_back(std::min(kBlockProbes, size() - probe), dimension_);
    }
    Centre(vector(probe), centred.data());
    blocks_.back().SetColumn(probe % kBlockProbes, centred.data(), metric_ == Metric::kL2 ? -2 : -1,
                             NormTerm(centred));
  }
}

void Probes::Centre(std::span<const float> row, float* out) const {
  for (std::size_t i = 0; i < dimension_; ++i) out[i] = row[i] - origin_[i];
}

float Probes::NormTerm(std::span<const float> centred) const {
  return metric_ == Metric::kL2 ? kNormDiscount * SquaredNorm(centred) : 0;
}

Status Probes::Observe(std::span<const float> rows, std::span<const std::uint32_t> shards,
                       unsigned threads) {
  std::vector<float> centred(rows.size());
  std::vector<float> norm_terms(shards.size());
  for (std::size_t row = 0; row < shards.size(); ++row) {
    Centre(rows.subspan(row * dimension_, dimension_), &centred[row * dimension_]);
    norm_terms[row] = NormTerm({&centred[row * dimension_], dimension_});
  }
  // Each probe sees the rows in order on one thread, so the result is the same for any threads.
  return ParallelFor(
      size(), kBlockProbes, threads, [&](std::size_t begin, std::size_t end, unsigned) {
        const PanelMatrix& block = blocks_[begin / kBlockProbes];
        std::vector<float> tile(kProbeTileRows * block.width());
        for (std::size_t row = 0; row < shards.size(); ++row) {
          if (row % kProbeTileRows == 0) {
            block.Multiply(&centred[row * dimension_],
                           std::min(kProbeTileRows, shards.size() - row), dimension_, tile.data());
          }
          const float* bounds = &tile[row % kProbeTileRows * block.width()];
          const float* limits = &limits_[begin];
          const float norm_term = norm_terms[row];
          for (std::size_t i = 0; i < end - begin; ++i) {
            if (bounds[i] + norm_term >= limits[i]) [[likely]]
              continue;
            Offer(begin + i, rows.subspan(row * dimension_, dimension_), shards[row]);
          }
        }
        return Status();
      });
}

void Probes::Offer(std::size_t probe, std::span<const float> row, std::uint32_t shard) {
  auto& [heap, seen_itself] = nearest_[probe];
  if (probe < held_out_ && !seen_itself && std::ranges::equal(row, vector(probe))) {
    seen_itself = true;
    return;
  }
  const float distance = Distance(metric_, vector(probe), row.data());
  if (!(distance < limits_[probe])) return;
  if (heap.size() == depth_) {
    std::pop_heap(heap.begin(), heap.end());
    heap.pop_back();
  }
  heap.push_back({distance, shard});
  std::push_heap(heap.begin(), heap.end());
  if (heap.size() == depth_) limits_[probe] = heap.front().distance;
}

std::vector<RouterProbe> Probes::Finish() const {
  std::vector<RouterProbe> probes;
  for (std::size_t i = 0; i < size(); ++i) {
    RouterProbe& probe = probes.emplace_back(
        RouterProbe{{vector(i).begin(), vector(i).end()},
                    i < held_out_ ? RouterProbe::Kind::kHeldOut : RouterProbe::Kind::kStored});
    std::vector<Neighbour> sorted = nearest_[i].heap;
    std::sort_heap(sorted.begin(), sorted.end());
    for (const auto [distance, shard] : sorted)
      probe.neighbours.push_back({distance * to_user_distance_, shard});
  }
  return probes;
}

}  // namespace gorgeous::coordinator
