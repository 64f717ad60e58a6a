#include "coordinator/placement/router/shard_assignment.h"

#include <algorithm>
#include <utility>

#include "coordinator/placement/router/graph_partition.h"

namespace gorgeous::coordinator {
namespace {

// Each row adds an edge from its best centroid to this many next best, with the strength 1 /
// (kRankOffset + rank).
constexpr std::size_t kEdgesPerRow = 40;
constexpr float kRankOffset = 5;
// Each centroid keeps only this many of its strongest edges, which bounds the graph.
constexpr std::size_t kEdgesPerCentroid = 256;

static_assert(RouterModel::kMaxCentroids <= 1 << 16, "centroids are numbered in 16 bits");

// The best centroids of each row of a sample.
class Rankings {
 public:
  explicit Rankings(std::size_t rows) : rows_(rows), centroids_(rows * (kEdgesPerRow + 1)) {}

  // Records the best of `scanned` for the row, and truncates `scanned`. Threads may set different
  // rows.
  void Set(std::size_t row, std::vector<ScoredCentroid>& scanned) {
    KeepBest(kEdgesPerRow + 1, scanned);
    for (std::size_t rank = 0; rank <= kEdgesPerRow; ++rank) {
      centroids_[row * (kEdgesPerRow + 1) + rank] =
          scanned[rank < scanned.size() ? rank : 0].centroid;
    }
  }

  std::uint16_t At(std::size_t row, std::size_t rank) const {
    return centroids_[row * (kEdgesPerRow + 1) + rank];
  }

  void AppendAffinities(std::size_t centroids, std::vector<Affinity>& out) const {
    std::vector<std::vector<std::uint32_t>> rows_of(centroids);
    for (std::uint32_t row = 0; row < rows_; ++row) rows_of[At(row, 0)].push_back(row);
    std::vector<float> strengths(centroids);
    std::vector<ScoredCentroid> linked;
    for (std::size_t centroid = 0; centroid < centroids; ++centroid) {
      linked.clear();
      for (const std::uint32_t row : rows_of[centroid]) {
        for (std::size_t rank = 1; rank <= kEdgesPerRow && At(row, rank) != centroid; ++rank) {
          const std::uint16_t other = At(row, rank);
          if (strengths[other] == 0) linked.push_back({.centroid = other});
          strengths[other] += 1 / (kRankOffset + static_cast<float>(rank));
        }
      }
      for (auto& [distance, other] : linked) distance = -std::exchange(strengths[other], 0);
      KeepBest(kEdgesPerCentroid, linked);
      for (const auto& [distance, other] : linked) {
        out.push_back(
            {static_cast<std::uint16_t>(centroid), static_cast<std::uint16_t>(other), -distance});
      }
    }
  }

 private:
  std::size_t rows_;
  std::vector<std::uint16_t> centroids_;  // A short list is filled up with its first.
};

}  // namespace

Status MeasureClusters(const Sample& sample, std::span<const std::uint32_t> centroid_of_row,
                       const Stage& stage, CentroidTable& table) {
  std::vector<float> distances(sample.size());
  std::vector<float> projections(sample.size(), 1);
  RETURN_IF_ERROR(stage.ForRows(sample, [&](std::size_t row, std::span<const float> values) {
    thread_local std::vector<float> centroid;
    centroid.resize(values.size());
    table.Reconstruct(centroid_of_row[row], centroid);
    distances[row] = Distance(Metric::kL2, values, centroid.data());
    const float squared = SquaredNorm(centroid);
    if (squared == 0) return;
    projections[row] = BestKernels().dot(values.data(), centroid.data(), values.size()) / squared;
  }));
  std::vector<std::uint32_t> weights(table.size());
  for (const std::uint32_t centroid : centroid_of_row) ++weights[centroid];
  CentroidTable::Parts parts = table.parts();
  for (std::size_t row = 0; row < sample.size(); ++row) {
    const std::size_t c = centroid_of_row[row];
    parts.spreads[c] += distances[row] / static_cast<float>(weights[c]);
    parts.stretches[c] =
        std::clamp(projections[row], parts.stretches[c], CentroidTable::kMaxStretch);
  }
  table = CentroidTable(std::move(parts));
  return {};
}

Result<double> AssignShards(const Sample& sample, const Stage& stage, RouterModel& model) {
  CentroidTable& table = model.table;
  Rankings rankings(sample.size());
  std::vector<Affinity> affinities;
  const auto link_by = [&](auto scan, const Stage& part) -> Status {
    RETURN_IF_ERROR(part.ForRows(sample, [&](std::size_t row, std::span<const float> values) {
      thread_local std::vector<ScoredCentroid> scanned;
      (table.*scan)(values, model.scan_lengths.placing, scanned);
      rankings.Set(row, scanned);
    }));
    rankings.AppendAffinities(table.size(), affinities);
    return {};
  };
  const bool by_product = model.metric == Metric::kInnerProduct;
  const Stage first = stage.Part(0, by_product ? 0.4 : 0.8);
  RETURN_IF_ERROR(link_by(&CentroidTable::ScanByDistance, first.Part(0, 0.95)));
  std::vector<std::uint32_t> weights(table.size());
  std::vector<std::uint32_t> centroid_of_row(sample.size());
  for (std::size_t row = 0; row < sample.size(); ++row)
    ++weights[centroid_of_row[row] = rankings.At(row, 0)];
  RETURN_IF_ERROR(MeasureClusters(sample, centroid_of_row, first.Part(0.95, 1), table));
  if (by_product) RETURN_IF_ERROR(link_by(&CentroidTable::ScanByProduct, stage.Part(0.4, 0.8)));

  ASSIGN_OR_RETURN(model.owners, PartitionGraph(weights, std::move(affinities), model.shards,
                                                stage.Part(0.8, 1)));
  std::vector<double> loads(model.shards);
  for (std::size_t c = 0; c < weights.size(); ++c) loads[model.owners[c]] += weights[c];
  return *std::ranges::max_element(loads) * model.shards / static_cast<double>(sample.size());
}

}  // namespace gorgeous::coordinator
