#include "coordinator/placement/router/router_builder.h"

#include <algorithm>
#include <numeric>
#include <random>
#include <utility>

#include "common/base/background.h"
#include "common/vector/half.h"
#include "coordinator/placement/router/clustering.h"
#include "coordinator/placement/router/probes.h"
#include "coordinator/placement/router/router_model.h"
#include "coordinator/placement/router/shard_assignment.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::uint64_t kMinRows = 256;
constexpr std::uint64_t kMinRowsPerShard = 32;
// Counted in floats, which the learning turns rows into.
constexpr std::uint64_t kMaxSampleBytes = 256 << 20;
constexpr std::uint64_t kMaxSampleRows = 1 << 20;
constexpr std::uint64_t kSampleRowsPerCentroid = 28;
// Gives each shard's size to about 2%.
constexpr std::uint64_t kSampleRowsPerShard = 2048;

constexpr std::uint64_t kRowsPerCentroid = 32;
// Fewer centroids could not be shared out evenly; more would save few shards.
constexpr std::uint64_t kMinCentroidsPerShard = 8;
constexpr std::uint64_t kMaxCentroidsPerShard = 384;
// Leaves half of the encoding for the groups' centres and the rest.
constexpr std::uint64_t kMaxCodeBytes = CentroidRouter::kMaxEncodedBytes / 2;

constexpr std::size_t kMaxHeldOutProbes = 1024;
constexpr std::size_t kSampleRowsPerProbe = 5;
constexpr std::size_t kMaxStoredProbes = 512;
constexpr double kMaxImbalance = 1.5;
// Rows are placed in slabs of this size, which bounds their copies.
constexpr std::size_t kSlabBytes = 4 << 20;

bool EnoughRows(std::uint64_t rows, std::uint32_t shards) {
  return rows >= std::max(kMinRows, kMinRowsPerShard * shards);
}

// The builder that Learn returns. It has centroids and their shards, and gathers the probes'
// neighbours from the rows that it places.
class CalibratingBuilder final : public RouterBuilder {
 public:
  CalibratingBuilder(const Options& options, RouterModel model, Probes probes)
      : space_(options.space),
        threads_(options.threads),
        urgency_(options.urgency),
        model_(std::move(model)),
        probes_(std::move(probes)) {}

  Status Place(std::span<const float> rows, std::span<std::uint32_t> shards) override {
    const std::size_t dimension = space_.dimension;
    if (rows.size() != shards.size() * dimension) {
      return Error(Code::kInvalidArgument, "{} values are not {} rows of dimension {}", rows.size(),
                   shards.size(), dimension);
    }
    return RunInBackground(urgency_, [&]() -> Status {
      const std::size_t slab_rows = kSlabBytes / sizeof(float) / dimension;
      for (std::size_t first = 0; first < shards.size(); first += slab_rows) {
        const std::size_t count = std::min(slab_rows, shards.size() - first);
        RETURN_IF_ERROR(PlaceSlab(rows.subspan(first * dimension, count * dimension),
                                  shards.subspan(first, count)));
      }
      return {};
    });
  }

  std::shared_ptr<const Router> Finish() override {
    Calibrate(probes_.Finish(), model_);
    return std::make_shared<const CentroidRouter>(std::make_shared<const RouterModel>(model_));
  }

 private:
  Status PlaceSlab(std::span<const float> rows, std::span<std::uint32_t> shards) {
    slab_.assign(rows.begin(), rows.end());
    RETURN_IF_ERROR(
        ParallelFor(shards.size(), 64, threads_, [&](std::size_t begin, std::size_t end, unsigned) {
          for (std::size_t row = begin; row < end; ++row) {
            const auto values = std::span(slab_).subspan(row * space_.dimension, space_.dimension);
            Normalise(space_.metric, values);
            shards[row] = model_.ShardOf(values);
            if (space_.type != ElementType::kFloat16) continue;
            // Probes come from the sample, which was rounded to float16. Round this row too, so
            // that a probe still equals its own row.
            for (std::size_t i = 0; i < values.size(); ++i) {
              values[i] = HalfToFloat(FloatToHalf(rows[row * values.size() + i]));
            }
            Normalise(space_.metric, values);
          }
          return Status();
        }));
    model_.rows += shards.size();
    return probes_.Observe(slab_, shards, threads_);
  }

  Space space_;
  unsigned threads_;
  Urgency urgency_;
  RouterModel model_;
  Probes probes_;
  std::vector<float> slab_;
};

// Refuses a sample with an invalid value, since one NaN would spread to every centroid.
Status CheckSample(Space space, std::span<const std::byte> packed) {
  space.metric = Metric::kL2;  // Zero vectors do no harm.
  std::vector<float> values(space.dimension);
  for (std::size_t row = 0; row * space.vector_bytes() < packed.size(); ++row) {
    ToFloats(space.type, &packed[row * space.vector_bytes()], values);
    RETURN_IF_ERROR(CheckVectors(space, values, "sample row", row));
  }
  return {};
}

Result<std::unique_ptr<RouterBuilder>> LearnFrom(const RouterBuilder::Options& options,
                                                 std::span<const std::byte> packed) {
  const Space& space = options.space;
  RETURN_IF_ERROR(CheckSample(space, packed));
  std::vector<std::uint32_t> order(packed.size() / space.vector_bytes());
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), std::mt19937(1));
  const std::size_t held_out = std::min(kMaxHeldOutProbes, order.size() / kSampleRowsPerProbe);
  const Sample training{space, packed, std::span(order).subspan(held_out)};

  const Stage stage{options.threads, &options.progress};
  const std::size_t centroids =
      std::min<std::size_t>(RouterBuilder::CentroidsFor(options), training.size() / 2);
  ASSIGN_OR_RETURN(CentroidTable table, LearnCentroids(training, centroids, stage.Part(0, 0.55)));
  RouterModel model{.metric = space.metric,
                    .shards = options.shards,
                    .table = std::move(table),
                    .scan_lengths = ScanLengths::For(options.shards)};
  ASSIGN_OR_RETURN(const double imbalance, AssignShards(training, stage.Part(0.55, 1), model));
  RETURN_IF_ERROR(stage.Report(1));
  if (imbalance > kMaxImbalance) return std::unique_ptr<RouterBuilder>();

  // The rows that were held out, then some that were not.
  const Sample probed{
      space, packed,
      std::span(order).first(held_out + std::min(kMaxStoredProbes, training.size()))};
  std::vector<float> vectors(probed.size() * space.dimension);
  for (std::size_t probe = 0; probe < probed.size(); ++probe) {
    probed.Read(probe, {&vectors[probe * space.dimension], space.dimension});
  }
  std::size_t new_queries = held_out;
  if (options.has_enough_sample_queries()) {
    new_queries = std::min(kMaxHeldOutProbes, options.sample_queries.size() / space.dimension);
    vectors.erase(vectors.begin(), vectors.begin() + held_out * space.dimension);
    vectors.insert(vectors.begin(), options.sample_queries.begin(),
                   options.sample_queries.begin() + new_queries * space.dimension);
    for (std::size_t probe = 0; probe < new_queries; ++probe)
      Normalise(space.metric, std::span(vectors).subspan(probe * space.dimension, space.dimension));
  }
  Probes probes(space, std::move(vectors), new_queries, Calibration::kMeasuredK.back());
  return {std::make_unique<CalibratingBuilder>(options, std::move(model), std::move(probes))};
}

}  // namespace

std::uint64_t RouterBuilder::CentroidsFor(const Options& options) {
  const std::uint64_t wanted =
      std::clamp(options.rows / kRowsPerCentroid, kMinCentroidsPerShard * options.shards,
                 kMaxCentroidsPerShard * options.shards);
  return std::min<std::uint64_t>(
      {wanted, RouterModel::kMaxCentroids,
       kMaxCodeBytes / CentroidTable::CodeBytes(options.space.dimension)});
}

std::uint64_t RouterBuilder::SampleRows(const Options& options) {
  if (!Validate(options.space).ok() || options.shards < 2 ||
      options.shards > RouterModel::kMaxShards) {
    return 0;
  }
  const std::uint64_t centroids = CentroidsFor(options);
  const std::uint64_t wanted = kMaxHeldOutProbes + std::max(kSampleRowsPerCentroid * centroids,
                                                            kSampleRowsPerShard * options.shards);
  const std::uint64_t rows =
      std::min({options.rows, wanted, kMaxSampleRows,
                kMaxSampleBytes / (sizeof(float) * options.space.dimension)});
  return EnoughRows(rows, options.shards) ? rows : 0;
}

Result<std::unique_ptr<RouterBuilder>> RouterBuilder::Learn(const Options& options,
                                                            std::span<const std::byte> sample) {
  RETURN_IF_ERROR(Validate(options.space));
  const std::size_t row_bytes = options.space.vector_bytes();
  if (sample.size() % row_bytes != 0) {
    return Error(Code::kInvalidArgument, "a sample of {} bytes is not whole rows of {} bytes",
                 sample.size(), row_bytes);
  }
  std::unique_ptr<RouterBuilder> builder;
  // A sample that is drawn by chance may fall somewhat short.
  if (SampleRows(options) == 0 || !EnoughRows(2 * (sample.size() / row_bytes), options.shards)) {
    return builder;
  }
  RETURN_IF_ERROR(RunInBackground(options.urgency, [&]() -> Status {
    ASSIGN_OR_RETURN(builder, LearnFrom(options, sample));
    return {};
  }));
  return builder;
}

}  // namespace gorgeous::coordinator
