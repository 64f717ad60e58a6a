#include "coordinator/placement/router/router_update.h"

#include <algorithm>
#include <numeric>
#include <random>

#include "common/base/background.h"
#include "coordinator/placement/router/clustering.h"
#include "coordinator/placement/router/router_model.h"
#include "coordinator/placement/router/shard_assignment.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kLeastUpdateRows = 128;
// An update reads about a third of the points, but all of a small collection.
constexpr std::uint64_t kPointsPerSampledRow = 3;
constexpr std::uint64_t kRowsAlwaysSampled = 12288;
// Each costs a search of every shard, so they are fewer than a new router's.
constexpr std::size_t kNewQueryProbes = 640;
constexpr std::size_t kStoredVectorProbes = 256;
constexpr std::size_t kLeastRowsPerCentroid = 12;
// Bounds the time of one k-means.
constexpr std::size_t kMostPartsOfCluster = 256;

// Finds each row's nearest centroid among those of its own shard. A row whose shard has none nearby
// gets the table's size plus that shard's number.
Result<std::vector<std::uint32_t>> FindOwnCentroids(const RouterModel& model, const Sample& sample,
                                                    std::span<const std::uint32_t> shards,
                                                    const Stage& stage) {
  std::vector<std::uint32_t> centroids(sample.size());
  RETURN_IF_ERROR(stage.ForRows(sample, [&](std::size_t row, std::span<const float> values) {
    thread_local std::vector<ScoredCentroid> scanned;
    model.table.ScanByDistance(values, model.scan_lengths.placing, scanned);
    const std::uint32_t shard = shards[sample.order[row]];
    ScoredCentroid nearest{HUGE_VALF, model.table.size() + shard};
    for (const ScoredCentroid& each : scanned) {
      if (model.owners[each.centroid] == shard) nearest = std::min(nearest, each);
    }
    centroids[row] = nearest.centroid;
  }));
  return centroids;
}

// Whether the rows lie around `centroid` as points that it was learned from would: their mean is
// hardly farther from it than chance explains.
bool StillFits(std::span<const float> centroid, float spread, const Sample& sample,
               const RowNumbers& rows) {
  constexpr float kMostShiftOverChance = 3;
  constexpr float kRowsLearnedFrom = 16;
  std::vector<float> mean(centroid.size());
  std::vector<float> values(centroid.size());
  const auto count = static_cast<float>(rows.size());
  for (const std::uint32_t row : rows) {
    sample.Read(row, values);
    for (std::size_t i = 0; i < mean.size(); ++i) mean[i] += values[i] / count;
  }
  return Distance(Metric::kL2, centroid, mean.data()) <=
         kMostShiftOverChance * spread * (1 / count + 1 / kRowsLearnedFrom);
}

// Centroids before they are grouped into a table.
struct LooseCentroids {
  std::vector<float> vectors;  // [owners.size()][dimension]
  std::vector<std::uint16_t> owners;
};

// A centroid that still fits stays exactly where it is, so that the points near it stay in the
// shard that it places them in.
Result<LooseCentroids> KeepOrSplit(const RouterModel& old, const Sample& sample,
                                   std::vector<RowNumbers> members, std::size_t wanted,
                                   std::size_t most, const Stage& stage) {
  const std::size_t rows_each = std::max(kLeastRowsPerCentroid, sample.size() / wanted);
  // The largest clusters come first, so that only small ones are dropped at the limit.
  std::vector<std::uint32_t> by_size(members.size());
  std::iota(by_size.begin(), by_size.end(), 0);
  std::ranges::stable_sort(by_size, std::greater(),
                           [&](std::uint32_t c) { return members[c].size(); });

  LooseCentroids kept;
  std::vector<std::size_t> parts(members.size());
  std::vector<float> centroid(sample.space.dimension);
  const auto keep = [&](std::uint32_t c) {
    old.table.Reconstruct(c, centroid);
    kept.vectors.insert(kept.vectors.end(), centroid.begin(), centroid.end());
    kept.owners.push_back(old.owners[c]);
    --most;
  };
  const auto owner_of = [&](std::size_t c) {
    return c < old.table.size() ? old.owners[c] : c - old.table.size();
  };
  std::vector<bool> has_rows(old.shards);
  for (std::size_t c = 0; c < members.size(); ++c) {
    if (!members[c].empty()) has_rows[owner_of(c)] = true;
  }
  // A shard without centroids would never get a point again. So one that has emptied keeps its own,
  // as far as its even part of the limit goes.
  std::vector<std::size_t> to_keep(old.shards, std::max<std::size_t>(most / old.shards, 1));
  for (std::uint32_t c = 0; c < old.table.size() && most > 0; ++c) {
    if (has_rows[old.owners[c]] || to_keep[old.owners[c]] == 0) continue;
    --to_keep[old.owners[c]];
    keep(c);
  }
  for (const std::uint32_t c : by_size) {
    const std::size_t rows = members[c].size();
    if (most == 0 || rows == 0) break;
    if (c < old.table.size() && rows < 3 * rows_each) {
      old.table.Reconstruct(c, centroid);
      if (StillFits(centroid, old.table.parts().spreads[c], sample, members[c])) {
        keep(c);
        continue;
      }
    }
    parts[c] = std::min({(rows + rows_each - 1) / rows_each, kMostPartsOfCluster, most});
    most -= parts[c];
  }

  ASSIGN_OR_RETURN(const std::vector<float> made, ClusterEach(sample, members, parts, stage));
  kept.vectors.insert(kept.vectors.end(), made.begin(), made.end());
  for (std::size_t c = 0; c < parts.size(); ++c) {
    kept.owners.insert(kept.owners.end(), parts[c], owner_of(c));
  }
  return kept;
}

Result<RouterModel> UpdatedModel(const RouterBuilder::Options& options, const RouterModel& old,
                                 const Sample& sample, std::span<const std::uint32_t> shards) {
  const Stage stage{options.threads, &options.progress};
  ASSIGN_OR_RETURN(std::vector<std::uint32_t> centroid_of_row,
                   FindOwnCentroids(old, sample, shards, stage.Part(0, 0.35)));
  std::vector<RowNumbers> members(old.table.size() + old.shards);
  for (std::uint32_t row = 0; row < sample.size(); ++row)
    members[centroid_of_row[row]].push_back(row);

  // Kept centroids may have fewer rows than new ones get, so there can be more than are wanted.
  const std::size_t wanted = RouterBuilder::CentroidsFor(options);
  const std::size_t most = std::min<std::size_t>(
      2 * wanted,
      RouterBuilder::CentroidsFor({options.space, RouterModel::kMaxShards, UINT64_MAX}));
  ASSIGN_OR_RETURN(const LooseCentroids loose, KeepOrSplit(old, sample, std::move(members), wanted,
                                                           most, stage.Part(0.35, 0.6)));
  const std::uint32_t dimension = sample.space.dimension;
  std::vector<std::uint32_t> origins;
  RouterModel model{.metric = old.metric,
                    .shards = old.shards,
                    .rows = options.rows,
                    .table = CentroidTable::Quantise(
                        dimension, GroupCentres(dimension, loose.vectors), loose.vectors, &origins),
                    .scan_lengths = old.scan_lengths};
  for (const std::uint32_t origin : origins) model.owners.push_back(loose.owners[origin]);

  ASSIGN_OR_RETURN(centroid_of_row, FindOwnCentroids(model, sample, shards, stage.Part(0.6, 0.95)));
  std::vector<std::uint32_t> order;
  for (std::size_t row = 0; row < sample.size(); ++row) {
    if (centroid_of_row[row] < model.table.size()) order.push_back(sample.order[row]);
  }
  std::erase_if(centroid_of_row, [&](std::uint32_t c) { return c >= model.table.size(); });
  RETURN_IF_ERROR(MeasureClusters({sample.space, sample.packed, order}, centroid_of_row,
                                  stage.Part(0.95, 1), model.table));
  // A centroid without rows would otherwise look tight, and draw votes.
  CentroidTable::Parts parts = model.table.parts();
  std::vector<bool> is_used(model.table.size());
  for (const std::uint32_t centroid : centroid_of_row) is_used[centroid] = true;
  const float widest = std::ranges::max(parts.spreads);
  for (std::size_t centroid = 0; centroid < is_used.size(); ++centroid) {
    if (!is_used[centroid]) parts.spreads[centroid] = widest;
  }
  model.table = CentroidTable(std::move(parts));
  return model;
}

}  // namespace

std::uint64_t RouterUpdate::SampleRows(const RouterBuilder::Options& options) {
  return std::min(RouterBuilder::SampleRows(options),
                  std::max(kRowsAlwaysSampled, options.rows / kPointsPerSampledRow));
}

Result<RouterUpdate> RouterUpdate::Learn(const RouterBuilder::Options& options, const Router& old,
                                         std::span<const std::byte> sample,
                                         std::span<const std::uint32_t> shards) {
  if (shards.size() < kLeastUpdateRows)
    return Error(Code::kFailedPrecondition, "{} points are too few for a router", shards.size());
  std::vector<std::uint32_t> order(shards.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::shuffle(order, std::mt19937(options.rows));
  const bool has_queries = options.has_enough_sample_queries();
  const std::size_t held_out = has_queries ? 0 : std::min(kNewQueryProbes, order.size() / 5);
  const Sample all{options.space, sample, order};

  RouterUpdate update;
  RETURN_IF_ERROR(RunInBackground(options.urgency, [&]() -> Status {
    ASSIGN_OR_RETURN(RouterModel model,
                     UpdatedModel(options, dynamic_cast<const CentroidRouter&>(old).model(),
                                  {options.space, sample, all.order.subspan(held_out)}, shards));
    update.model_ = std::make_shared<RouterModel>(std::move(model));
    return {};
  }));
  const std::size_t dimension = options.space.dimension;
  const std::size_t queries =
      has_queries ? std::min(kNewQueryProbes, options.sample_queries.size() / dimension) : 0;
  for (std::size_t query = 0; query < queries; ++query) {
    const auto vector = options.sample_queries.subspan(query * dimension, dimension);
    update.probes_.push_back({{vector.begin(), vector.end()}, RouterProbe::Kind::kSampleQuery});
    Normalise(options.space.metric, update.probes_.back().vector);
  }
  for (std::size_t row = 0; row < std::min(order.size(), held_out + kStoredVectorProbes); ++row) {
    update.probes_.push_back({std::vector<float>(dimension), row < held_out
                                                                 ? RouterProbe::Kind::kHeldOut
                                                                 : RouterProbe::Kind::kStored});
    all.Read(row, update.probes_.back().vector);
  }
  return update;
}

std::shared_ptr<const Router> RouterUpdate::Finish() {
  Calibrate(probes_, *model_);
  return std::make_shared<const CentroidRouter>(std::move(model_));
}

}  // namespace gorgeous::coordinator
