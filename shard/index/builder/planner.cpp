#include "shard/index/builder/planner.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <set>
#include <utility>

#include "shard/index/builder/clustering.h"
#include "shard/index/format/block.h"
#include "shard/index/quantize/product_quantizer.h"
#include "shard/index/quantize/rotated_quantizer.h"
#include "shard/index/resident/graph_cache.h"
#include "shard/index/resident/navigation_index.h"
#include "shard/index/resident/vector_cache.h"
#include "shard/index/segment_data.h"

namespace gorgeous {
namespace {

constexpr std::size_t kSampleRows = 16384;
// Enough to compare product quantizers; the winner is trained again on the whole sample.
constexpr std::size_t kTrialSampleRows = 4096;
// Past this dimension, finding principal axes takes seconds, and projecting a query onto them takes
// as long as a walk.
constexpr std::size_t kMaxProjectedDimension = 1024;
constexpr std::uint64_t kRowsPerNavigationPoint = 200;
constexpr std::uint64_t kMinNavigationPoints = 32;
constexpr std::array<std::uint32_t, 4> kDegrees = {32, 24, 20, 16};

// Another segment's quantizer is given up if its error on these rows is over this many times what
// that segment measured, or if its bias has moved by this many standard deviations of the error.
constexpr float kMostErrorGrowth = 1.5F;
constexpr float kMostBiasShift = 2;

// The cost model describes a search for 10 hits at a recall near 0.95.
constexpr double kHits = 10;
constexpr double kConfusableAtSaturation = 8;
constexpr double kExpansionsAtDegree32 = 30;
// The cost of a page: its share of a fast SSD that several cores use, or the CPU time of reading
// it, which is about the same.
constexpr double kPageMicroseconds = 10;

// Smaller clusters have smaller residuals, but their means take more of the budget.
constexpr std::uint32_t kClusterRows = 48;
// A smaller segment is searched in few reads under any plan.
constexpr std::uint64_t kMinClusteredRows = 8192;
// The lists of a segment with clusters take room only in its blocks.
constexpr std::uint32_t kClusteredDegree = 24;
// Filters, bounds and companions cost more with clusters, so a plain search must gain this factor.
constexpr double kHandicapOfClusters = 1.15;
constexpr double kClustersScanned = 30;
// Scoring a code of a run costs this share of scoring one that misses the CPU's cache.
constexpr double kScanShareOfScore = 0.35;

class Planner {
 public:
  Planner(const BuildContext& context, const RowStatistics& statistics, const SegmentHeader& header,
          const BuildProbes& probes, std::uint64_t max_navigation_points)
      : context_(context), tuning_(context.tuning()), header_(header), probes_(probes) {
    // The ids and the navigation index each get at most an eighth of what the smallest code leaves.
    spendable_bytes_ = header.budget_bytes;
    const std::uint64_t spare_bytes =
        header.budget_bytes - header.rows * MinimumBytesPerRow(header.space());
    const std::uint64_t id_bytes = IdTable::BytesFor(statistics.ids, header.rows);
    // A segment without a graph must have room for the codes of one with clusters, which keeps no
    // ids.
    const Segment* source = context.options().quantizer_from.get();
    const bool joins_clusters =
        max_navigation_points == 0 && source != nullptr && source->data().has_clusters();
    best_.keeps_ids = id_bytes <= spare_bytes / 8 && !joins_clusters;
    if (best_.keeps_ids) spendable_bytes_ -= id_bytes;
    if (max_navigation_points > 0) clustered_code_bytes_ = ClusteredCodeBytes();
    const std::uint64_t points =
        std::min({std::max(header.rows / kRowsPerNavigationPoint, kMinNavigationPoints),
                  spare_bytes / 8 / NavigationIndex::kPointBytes, max_navigation_points});
    if (points > 1 && tuning_.navigation_index.value_or(true)) {
      best_.navigation_points = points;
      spendable_bytes_ -= points * NavigationIndex::kPointBytes;
    }
  }

  Result<Plan> Run(const BuildStep& step) {
    ASSIGN_OR_RETURN(beyond_copies_, ProbesBeyondCopies(context_, probes_.measuring));
    RETURN_IF_ERROR(TryGivenQuantizer());
    if (best_.quantizer || clustered_.quantizer) return Cheapest();
    const std::size_t dimension = header_.dimension;
    const std::size_t sample_rows =
        std::min(kSampleRows, context_.working_bytes() / 3 / (dimension * sizeof(float)));
    std::vector<float> sample;
    RETURN_IF_ERROR(context_.ReadRows(context_.PickRows(sample_rows, 3), sample));
    if (tuning_.quantizer != QuantizerKind::kProduct)
      RETURN_IF_ERROR(TryRotatedCodes(sample, step.Part(0, 2)));
    if (tuning_.quantizer != QuantizerKind::kRotated)
      RETURN_IF_ERROR(TryProductCodes(sample, step.Part(1, 2)));
    if (!best_.quantizer && !clustered_.quantizer) {
      return Error(Code::kInvalidArgument, "the chosen code does not fit {} bytes a vector",
                   MaxCodeBytes());
    }
    return Cheapest();
  }

 private:
  bool ClustersWin() const {
    return clustered_.quantizer &&
           (tuning_.clusters == true || kHandicapOfClusters * least_clustered_cost_ < least_cost_);
  }

  Plan Cheapest() { return std::move(ClustersWin() ? clustered_ : best_); }

  // Returns the size of the codes that fit beside a ClusterIndex, or 0 if there is to be none.
  // Such a plan keeps no ids: its codes are too coarse to spare the reads of hits, which also bring
  // the lists that it relies on.
  std::uint32_t ClusteredCodeBytes() const {
    const bool is_left_to_planner = tuning_.cache == CachePolicy::kGraphFirst &&
                                    !tuning_.navigation_index && tuning_.code_bytes == 0;
    if (tuning_.layout != Layout::kReplicated ||
        !tuning_.clusters.value_or(is_left_to_planner && header_.rows >= kMinClusteredRows))
      return 0;
    const std::uint64_t clusters = ClusterCount(header_.rows, kClusterRows);
    const std::uint64_t fixed_bytes = ClusterIndex::BytesFor(header_.rows, clusters, 0);
    const std::uint64_t bytes = std::min<std::uint64_t>(
        (header_.budget_bytes - std::min(header_.budget_bytes, fixed_bytes)) /
            (header_.rows + clusters),
        tuning_.code_bytes > 0 ? tuning_.code_bytes : header_.dimension + kRotatedFactorBytes);
    return bytes;
  }

  std::uint32_t MaxCodeBytes() const {
    return std::min<std::uint64_t>(spendable_bytes_ / header_.rows, 2 * kMaxDimension);
  }

  // Estimates the bytes that one list takes in the graph cache, by a fit to real data.
  double ListBytes(std::uint32_t degree) const {
    return 2.25 + 0.9 * degree * (3 + 0.6 * std::log2(header_.rows)) / 8;
  }

  // Returns the code sizes to try, from `least` to `most` bytes: one for each value of `bits` a
  // dimension, and for each degree the largest that still lets the whole graph be cached.
  std::set<std::uint32_t> CodeSizes(std::initializer_list<double> bits, std::uint32_t least,
                                    std::uint32_t most) const {
    most = std::min(most, MaxCodeBytes());
    std::set<std::uint32_t> sizes;
    const auto add = [&](double bytes) {
      auto size = static_cast<std::uint32_t>(std::clamp<double>(bytes, 0, most));
      size -= size % (size >= 128 ? 32 : size >= 32 ? 8 : 1);  // Fewer cache lines a code.
      if (size >= least) sizes.insert(size);
    };
    if (tuning_.code_bytes > 0) {
      if (tuning_.code_bytes >= least && tuning_.code_bytes <= most)
        sizes.insert(tuning_.code_bytes);
      return sizes;
    }
    for (const double each : bits)
      add(std::max<double>(least, each * header_.dimension / 8 + least - 1));
    for (const std::uint32_t degree : kDegrees) add(MaxCodeBytes() - ListBytes(degree));
    return sizes;
  }

  // Leaves the plan without a quantizer unless BuildOptions::quantizer_from has one that will do.
  Status TryGivenQuantizer() {
    const Segment* source = context_.options().quantizer_from.get();
    if (source == nullptr || !source->data().has_codes()) return {};
    const SegmentData& given = source->data();
    if (given.quantizer->code_bytes() > std::max(MaxCodeBytes(), clustered_code_bytes_)) return {};
    const bool fits_clusters = given.quantizer->code_bytes() <= clustered_code_bytes_;
    // Codes that were sized for clusters would leave nothing for a graph cache.
    if (given.has_clusters() && clustered_code_bytes_ > 0 && !fits_clusters) return {};
    ASSIGN_OR_RETURN(const CodeTrial trial,
                     TryQuantizer(context_, *given.quantizer, TrialProbes()));
    const EstimateError& own = trial.error;
    const EstimateError& known = given.plain_error();
    const float typical_error =
        known.deviation * own.DeviationUnit(header_.metric, 1, own.neighbour_distance());
    // A NaN fails these tests too.
    const bool suits = own.deviation <= kMostErrorGrowth * known.deviation &&
                       std::abs(own.bias - known.bias) <= kMostBiasShift * typical_error;
    if (!suits) return {};
    if (given.quantizer->code_bytes() <= MaxCodeBytes()) Consider(given.quantizer, trial);
    return fits_clusters ? ConsiderClusters(given.quantizer) : Status();
  }

  Status TryRotatedCodes(std::span<const float> sample, const BuildStep& step) {
    const std::size_t dimension = header_.dimension;
    const auto sizes = CodeSizes({0.5, 1, 1.5, 2, 3, 4, 6, 8}, kRotatedFactorBytes + 1,
                                 dimension + kRotatedFactorBytes);
    if (sizes.empty() && clustered_code_bytes_ <= kRotatedFactorBytes) return {};
    const bool project = dimension <= kMaxProjectedDimension &&
                         sample.size() / dimension >= 4 * dimension &&
                         PrincipalAxesBytes(dimension) <= context_.working_bytes() / 2;
    const auto try_sizes = [&](PrincipalAxes axes, const BuildStep& part) -> Status {
      std::size_t done = 0;
      for (const std::uint32_t bytes : sizes) {
        RETURN_IF_ERROR(context_.Report(part, done++, sizes.size()));
        RETURN_IF_ERROR(Consider(MakeRotatedQuantizer(header_.space(), axes, bytes)));
      }
      if (clustered_code_bytes_ <= kRotatedFactorBytes) return {};
      RETURN_IF_ERROR(
          ConsiderClusters(MakeRotatedQuantizer(header_.space(), axes, clustered_code_bytes_)));
      if (axes.axes.empty()) return {};
      // The means take up most of what the first axes vary by, so residuals vary more evenly.
      for (float& variance : axes.variances) variance = std::sqrt(variance);
      return ConsiderClusters(MakeRotatedQuantizer(header_.space(), axes, clustered_code_bytes_));
    };
    // Weighted codes are tried only if sample queries also measure them.
    const bool weighs = project && probes_.measuring.front().row == kNoRow &&
                        WeightedAxesBytes(dimension) <= context_.working_bytes() / 2;
    RETURN_IF_ERROR(
        try_sizes(project ? FindPrincipalAxes(sample, dimension) : OwnAxes(sample, dimension),
                  weighs ? step.Part(0, 2) : step));
    if (!weighs) return {};
    return try_sizes(FindWeightedAxes(sample, QueriesAsScored(Mean(sample, dimension)), dimension),
                     step.Part(1, 2));
  }

  // The teaching probes as a rotated quantizer multiplies them with codes.
  std::vector<float> QueriesAsScored(std::span<const float> mean) const {
    std::vector<float> queries;
    for (const Probe& probe : probes_.teaching) {
      queries.insert(queries.end(), probe.sample_query.begin(), probe.sample_query.end());
      const auto query = std::span(queries).last(mean.size());
      Normalise(header_.metric, query);
      if (header_.metric != Metric::kInnerProduct)
        std::ranges::transform(query, mean, query.begin(), std::minus());
    }
    return queries;
  }

  Status TryProductCodes(std::span<const float> sample, const BuildStep& step) {
    const auto train = [&](std::span<const float> rows, std::uint32_t bytes,
                           bool in_clusters) -> Status {
      ASSIGN_OR_RETURN(auto quantizer,
                       TrainProductQuantizer(header_.space(), rows, bytes, context_.threads()));
      return in_clusters ? ConsiderClusters(std::move(quantizer)) : Consider(std::move(quantizer));
    };
    // Product codes are slow to score, so large ones cannot win; and each trial is a training.
    const std::uint32_t most =
        tuning_.code_bytes > 0 ? header_.dimension
                               : std::max(std::min(header_.dimension, 16U), header_.dimension / 4);
    std::set<std::uint32_t> sizes = CodeSizes({1, 2}, 1, most);
    while (sizes.size() > 3) sizes.erase(std::next(sizes.begin()));
    const auto trial_rows =
        sample.first(std::min(sample.size(), kTrialSampleRows * header_.dimension));
    std::size_t done = 0;
    for (const std::uint32_t bytes : sizes) {
      RETURN_IF_ERROR(context_.Report(step, done++, sizes.size()));
      RETURN_IF_ERROR(train(trial_rows, bytes, false));
    }
    if (clustered_code_bytes_ > 0 && clustered_code_bytes_ <= most)
      RETURN_IF_ERROR(train(trial_rows, clustered_code_bytes_, true));
    const bool in_clusters = ClustersWin();
    const Quantizer* winner = (in_clusters ? clustered_ : best_).quantizer.get();
    if (winner == nullptr || winner->kind() != QuantizerKind::kProduct ||
        trial_rows.size() == sample.size())
      return {};
    (in_clusters ? least_clustered_cost_ : least_cost_) = std::numeric_limits<double>::infinity();
    return train(sample, winner->code_bytes(), in_clusters);
  }

  // Measures the quantizer and costs it at each degree. Keeps the result if it is the cheapest yet.
  Status Consider(std::shared_ptr<const Quantizer> quantizer) {
    ASSIGN_OR_RETURN(const CodeTrial trial, TryQuantizer(context_, *quantizer, TrialProbes()));
    Consider(std::move(quantizer), trial);
    return {};
  }

  void Consider(std::shared_ptr<const Quantizer> quantizer, const CodeTrial& trial) {
    const std::uint64_t cache_bytes = spendable_bytes_ - header_.rows * quantizer->code_bytes();
    bool won = false;
    for (std::uint32_t degree : kDegrees) {
      if (tuning_.degree > 0) degree = tuning_.degree;
      const double per_row = static_cast<double>(cache_bytes) / static_cast<double>(header_.rows);
      const double cached_lists = std::min(1.0, per_row / ListBytes(degree));
      const double cached_vectors =
          std::clamp((per_row - ListBytes(degree)) /
                         static_cast<double>(VectorCache::EntryBytes(VectorBytes())),
                     0.0, 1.0);
      const double cost =
          QueryMicroseconds(*quantizer, trial, degree, cached_lists, cached_vectors);
      if (cost >= least_cost_) continue;
      won = true;
      least_cost_ = cost;
      best_.estimate_error = trial.error;
      best_.degree = degree;
      best_.cache_bytes = cache_bytes;
      best_.cached_lists = tuning_.cache == CachePolicy::kGraphFirst ? cached_lists : 0;
    }
    if (won) best_.quantizer = std::move(quantizer);
  }

  // The same for a plan with clusters. Those do not exist yet, so the mean of a probe's neighbours
  // stands in for the means of their clusters.
  Status ConsiderClusters(std::shared_ptr<const Quantizer> quantizer) {
    if (tuning_.clusters != true &&
        kHandicapOfClusters * ClusteredQueryMicroseconds(*quantizer, {}) >= least_cost_)
      return {};
    std::vector<std::uint8_t> code(quantizer->code_bytes() + kCodeSpareBytes);
    const auto mean_of = [&](const Probe& probe, std::size_t rank) -> Result<const std::uint8_t*> {
      if (rank > 0) return code.data();
      std::vector<float> mean(header_.dimension);
      std::vector<float> values;
      for (const Hit& hit : probe.neighbours) {
        RETURN_IF_ERROR(context_.ReadRange(hit.id, hit.id + 1, values));
        for (std::size_t i = 0; i < mean.size(); ++i)
          mean[i] += values[i] / static_cast<float>(probe.neighbours.size());
      }
      quantizer->Encode(mean, code.data());
      return code.data();
    };
    const bool takes_residuals = ClusterIndex::TakesResiduals(*quantizer);
    std::optional<float> stretch;
    // The cost has one minimum, so a stretch that is no better ends the search.
    double last_cost = std::numeric_limits<double>::infinity();
    for (const float each : {0.0F, 0.5F, 1.0F}) {
      if (!takes_residuals && each > 0) break;
      const ResidualTrial residuals =
          takes_residuals ? ResidualTrial{mean_of, each} : ResidualTrial();
      ASSIGN_OR_RETURN(const CodeTrial trial,
                       TryQuantizer(context_, *quantizer, TrialProbes(), residuals));
      const double cost = ClusteredQueryMicroseconds(*quantizer, trial);
      if (!(cost < std::exchange(last_cost, cost))) break;
      if (cost >= least_clustered_cost_) continue;
      least_clustered_cost_ = cost;
      stretch = each;
    }
    if (!stretch) return {};
    ASSIGN_OR_RETURN(const CodeTrial plain, TryQuantizer(context_, *quantizer, TrialProbes()));
    clustered_ = {.quantizer = std::move(quantizer),
                  .estimate_error = plain.error,
                  .degree = tuning_.degree > 0 ? tuning_.degree : kClusteredDegree,
                  .cluster_rows = kClusterRows,
                  .stretch = *stretch};
    return {};
  }

  std::span<const Probe> TrialProbes() const {
    return beyond_copies_.empty() ? probes_.measuring : beyond_copies_;
  }

  std::size_t VectorBytes() const { return header_.stored_space().vector_bytes(); }

  // Neighbours lie closer together farther out, so the number within the re-rank margin grows
  // faster than the error. Once that spans most of a probe's neighbours, a trial on them hardly
  // shows a worse code to be worse. The last factor makes up for that, by a fit to real data.
  static double WithinMargin(const CodeTrial& trial) {
    return trial.confusable * (1 + trial.confusable / kHits) *
           (1 + std::pow(trial.confusable / kConfusableAtSaturation, 4));
  }

  // A page may hold several of the vectors that a query needs, or a vector may need several pages.
  double PagesPerRead() const {
    const double vertices_per_page =
        static_cast<double>(kPageBytes) / static_cast<double>(VectorBytes());
    return vertices_per_page < 1 ? std::ceil(1 / vertices_per_page)
                                 : 1 / (1 + 0.15 * std::log2(vertices_per_page));
  }

  double ClusteredQueryMicroseconds(const Quantizer& quantizer, const CodeTrial& trial) const {
    const double reads = kHits + WithinMargin(trial);
    // Product codes take their time in looking up tables, wherever they lie.
    const double scan_share = quantizer.kind() == QuantizerKind::kProduct ? 1 : kScanShareOfScore;
    const double codes =
        kClustersScanned * (0.7 * ClusterIndex::kDegree + scan_share * kClusterRows) +
        reads * kClusteredDegree;
    return quantizer.PrepareMicroseconds() + codes * quantizer.ScoreMicroseconds() +
           reads * PagesPerRead() * kPageMicroseconds;
  }

  double QueryMicroseconds(const Quantizer& quantizer, const CodeTrial& trial, std::uint32_t degree,
                           double cached_lists, double cached_vectors) const {
    const double within_margin = WithinMargin(trial);
    const double expansions =
        (kExpansionsAtDegree32 + within_margin) * std::pow(32.0 / degree, 1.25);
    const double walk_reads = (expansions - kHits) * std::pow(1 - cached_lists, 1.5);
    const double rerank_reads = (kHits + within_margin) * (1 - cached_vectors);
    return quantizer.PrepareMicroseconds() +
           expansions * degree * 0.7 * quantizer.ScoreMicroseconds() +
           (walk_reads + rerank_reads) * PagesPerRead() * kPageMicroseconds;
  }

  const BuildContext& context_;
  const BuildTuning& tuning_;
  const SegmentHeader& header_;
  const BuildProbes& probes_;
  std::vector<Probe> beyond_copies_;
  std::uint64_t spendable_bytes_ = 0;  // On codes and caches.
  Plan best_;
  double least_cost_ = std::numeric_limits<double>::infinity();
  // The best plan with clusters is kept apart from the best with caches.
  std::uint32_t clustered_code_bytes_ = 0;
  Plan clustered_;
  double least_clustered_cost_ = std::numeric_limits<double>::infinity();
};

}  // namespace

Result<Plan> PlanMemory(const BuildContext& context, const RowStatistics& statistics,
                        const SegmentHeader& header, const BuildProbes& probes,
                        std::uint64_t max_navigation_points, const BuildStep& step) {
  return Planner(context, statistics, header, probes, max_navigation_points).Run(step);
}

}  // namespace gorgeous
