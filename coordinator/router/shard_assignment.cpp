#include "coordinator/router/shard_assignment.h"

#include <algorithm>
#include <utility>

#include "coordinator/router/graph_partition.h"

namespace gorgeous::coordinator {
namespace {

// A row ties its best centroid to this many next ones.
constexpr std::size_t kTiesPerRow = 6;

static_assert(RouterModel::kMaxCentroids <= 1 << 16, "an Affinity holds 16-bit numbers");

// `best` is sorted. What is left of `out` stays a tie of a node to itself, which counts for
// nothing.
void TieTogether(std::span<const ScoredCentroid> best, std::span<Affinity> out) {
  for (std::size_t i = 1; i < std::min(best.size(), out.size() + 1); ++i) {
    out[i - 1] = {static_cast<std::uint16_t>(best[0].centroid),
                  static_cast<std::uint16_t>(best[i].centroid), 1 / static_cast<float>(i)};
  }
}

// Under inner product a cluster's outermost points win, and not those near its centroid.
Status StretchCentroids(const Sample& sample, std::span<const std::uint32_t> homes,
                        const Stage& stage, CentroidTable& table) {
  std::vector<float> reaches(sample.size(), 1);
  RETURN_IF_ERROR(stage.ForRows(sample, [&](std::size_t row, std::span<const float> values) {
    thread_local std::vector<float> centroid;
    centroid.resize(values.size());
    table.Reconstruct(homes[row], centroid);
    const float squared = SquaredNorm(centroid);
    if (squared == 0) return;
    reaches[row] = BestKernels().dot(values.data(), centroid.data(), values.size()) / squared;
  }));
  CentroidTable::Parts parts = table.parts();
  for (std::size_t row = 0; row < sample.size(); ++row) {
    float& stretch = parts.stretches[homes[row]];
    stretch = std::clamp(reaches[row], stretch, CentroidTable::kMaxStretch);
  }
  table = CentroidTable(std::move(parts));
  return {};
}

}  // namespace

Result<double> AssignShards(const Sample& sample, const Stage& stage, RouterModel& model) {
  const bool by_product = model.metric == Metric::kInnerProduct;
  std::vector<std::uint32_t> homes(sample.size());
  std::vector<Affinity> affinities(sample.size() * kTiesPerRow * (by_product ? 2 : 1));
  const auto ties_of = [&](std::size_t row) {
    return std::span(affinities).subspan(row * kTiesPerRow, kTiesPerRow);
  };
  RETURN_IF_ERROR(stage.Part(0, by_product ? 0.35 : 0.8)
                      .ForRows(sample, [&](std::size_t row, std::span<const float> values) {
                        thread_local std::vector<ScoredCentroid> best;
                        model.table.ScanByDistance(values, RouterModel::kPlacingBreadth, best);
                        KeepBest(kTiesPerRow + 1, best);
                        homes[row] = best.front().centroid;
                        TieTogether(best, ties_of(row));
                      }));
  if (by_product) {
    RETURN_IF_ERROR(StretchCentroids(sample, homes, stage.Part(0.35, 0.4), model.table));
    RETURN_IF_ERROR(
        stage.Part(0.4, 0.8).ForRows(sample, [&](std::size_t row, std::span<const float> values) {
          thread_local std::vector<ScoredCentroid> best;
          model.table.ScanByProduct(values, RouterModel::kPlacingBreadth, best);
          KeepBest(kTiesPerRow + 1, best);
          TieTogether(best, ties_of(sample.size() + row));
        }));
  }

  std::vector<std::uint32_t> weights(model.table.size());
  for (const std::uint32_t home : homes) ++weights[home];
  ASSIGN_OR_RETURN(model.owners, PartitionGraph(weights, std::move(affinities), model.shards,
                                                stage.Part(0.8, 1)));
  std::vector<double> loads(model.shards);
  for (const std::uint32_t home : homes) ++loads[model.owners[home]];
  return *std::ranges::max_element(loads) * model.shards / static_cast<double>(sample.size());
}

}  // namespace gorgeous::coordinator
