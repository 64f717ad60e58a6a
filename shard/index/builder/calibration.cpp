#include "shard/index/builder/calibration.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "common/base/parallel.h"
#include "shard/index/search/query_search.h"

namespace gorgeous {
namespace {

// The largest queue size that is measured. Past it a walk is no cheaper than a scan of a small
// segment, and calibrating takes too long.
constexpr std::uint32_t kLargestQueue = 4096;
// From this queue size on, each calibration point doubles the queue instead of adding a third.
constexpr std::uint32_t kLargeQueue = 128;
constexpr std::uint32_t kManyClusters = 32;  // The same where the queue size counts clusters.
// Scanning this many clusters costs about as much as one read.
constexpr std::uint32_t kFewestClusters = 8;
// The searches for one calibration point expand about this many vertices at most, unless that would
// leave too few probes.
constexpr std::size_t kExpansionsPerPoint = 256000;
constexpr std::size_t kExpansionsPerCluster = 3;  // What scanning one costs.
constexpr std::size_t kMinProbesPerPoint = 128;
// The recall that is promised lies this many standard errors under the one measured.
constexpr double kStandardErrors = 2;
// The cost of reading a page, where scoring one code costs 1.
constexpr double kPageCost = 300;

// How one probe's latest search went.
struct Score {
  double recall = 0;
  double cost = 0;
  // Set once two searches in a row have missed nothing, the second with an ample queue. More effort
  // would tell nothing new, so the probe is not searched for again.
  bool converged = false;
};

struct Measurement {
  double recall = 0;
  double standard_error = 0;
  double cost = 0;
};

Measurement Summarise(std::span<const Score> scores, std::uint32_t k) {
  const auto count = static_cast<double>(scores.size());
  Measurement measured;
  for (const Score& score : scores) {
    measured.recall += score.recall;
    measured.cost += score.cost / count;
  }
  measured.recall /= count;
  // One more miss than was seen, so that a perfect score does not promise perfection.
  double squares = 1.0 / k / k;
  for (const Score& score : scores) squares += std::pow(score.recall - measured.recall, 2);
  measured.standard_error = std::sqrt(squares) / count;
  return measured;
}

// Returns the share of the k nearest neighbours that were found. A hit that ties with the k-th
// counts as found.
double RecallOf(const QueryResult& result, std::span<const Hit> neighbours, std::size_t k) {
  k = std::min(k, neighbours.size());
  const float kth = neighbours[k - 1].distance;
  std::size_t found = 0;
  for (const Hit& hit : result.hits) {
    const auto match = std::ranges::find(neighbours, hit.id, &Hit::id);
    const bool known = match != neighbours.end();
    found += (known ? match->distance <= kth : !result.estimated && hit.distance <= kth) ? 1 : 0;
  }
  return static_cast<double>(std::min(found, k)) / static_cast<double>(k);
}

// Returns the re-rank margin at which one more read gains as much recall as spending the same on a
// longer walk. `missed` is the share of hits that the search is expected to miss: the smaller it
// is, the less likely a candidate need be to enter the top k for its read to pay.
float RerankMarginFor(double missed, std::uint32_t k, bool estimates) {
  // One hit adds less recall at a larger k. With estimates, that is offset by proportionally more
  // hits lying within the margin.
  const double weight = std::sqrt((estimates ? std::min(k, 10U) : k) / 10.0);
  constexpr float kMostMargin = 4;
  return std::min(kMostMargin, MarginForChance(missed * (estimates ? 3 : 2.5) * weight));
}

// Returns how fast distance grows with rank for the median probe: 0.1 means that a neighbour of e
// times the rank is 10% farther. This converts a queue size into an early-termination slack.
float DistanceGrowth(std::span<const PlacedProbe> probes) {
  std::vector<float> growths = {0};
  for (const PlacedProbe& placed : probes) {
    const std::vector<Hit>& neighbours = placed.probe.neighbours;
    const std::size_t far = std::min(neighbours.size(), kProbeNeighbours);
    const float middle = std::abs(neighbours[far / 2].distance);
    if (far < 4 || middle == 0) continue;
    growths.push_back((neighbours[far - 1].distance - neighbours[far / 4 - 1].distance) / middle /
                      std::log(4.0F));
  }
  std::ranges::sort(growths);
  return growths[growths.size() / 2];
}

Familiarity FamiliarityOf(std::span<const PlacedProbe> probes, Metric metric) {
  // The first probes have the most neighbours, but a small segment may not have k rows.
  const std::size_t known = probes.front().probe.neighbours.size();
  Familiarity::Ranges ranges;
  for (std::size_t i = 0; i < ranges.size(); ++i) {
    const std::size_t rank = std::min<std::size_t>(EffortTable::kMeasuredK[i], known);
    std::vector<float> distances;
    for (const auto& [probe, vertex] : probes) {
      const float unit = EstimateError::BiasUnit(metric, probe.length);
      if (probe.neighbours.size() >= rank && unit > 0)
        distances.push_back(probe.neighbours[rank - 1].distance / unit);
    }
    if (distances.empty()) return {};
    ranges[i] = UsualRange::Of(std::move(distances));
  }
  return {ranges, probes.front().vertex == kNoVertex};
}

class Calibrator {
 public:
  Calibrator(const BuildContext& context, std::span<const PlacedProbe> probes,
             const SegmentData& segment)
      : context_(context), probes_(probes), segment_(segment), threads_(context.threads()) {}

  // Returns an empty score for each probe that has enough known neighbours to measure recall at k.
  std::vector<Score> BlankScores(std::uint32_t k) const {
    const std::size_t wanted = std::min<std::size_t>(k, context_.rows() - 1);
    return std::vector<Score>(std::ranges::count_if(probes_, [&](const PlacedProbe& placed) {
      return placed.probe.neighbours.size() >= wanted;
    }));
  }

  // Searches again for the probes that have not converged, and drops the scores of any that the
  // limit on expansions leaves out.
  Status Rescore(const SearchOptions& options, const Effort& effort, std::vector<Score>& scores) {
    const std::size_t expansions =
        effort.queue_size * (segment_.has_clusters() ? kExpansionsPerCluster : 1);
    std::size_t affordable = std::max(kMinProbesPerPoint, kExpansionsPerPoint / expansions);
    scores.erase(
        std::ranges::find_if(
            scores, [&](const Score& score) { return !score.converged && affordable-- == 0; }),
        scores.end());
    const bool ample = effort.queue_size >= std::max(32U, 2 * options.k);
    return ParallelFor(scores.size(), 1, threads_.size(),
                       [&](std::size_t i, std::size_t, unsigned worker) -> Status {
                         if (scores[i].converged) return {};
                         ASSIGN_OR_RETURN(const QueryResult result,
                                          Search(threads_[worker], probes_[i], options, effort));
                         const double recall =
                             RecallOf(result, probes_[i].probe.neighbours, options.k);
                         scores[i] = {recall, result.codes_scored + kPageCost * result.pages_read,
                                      ample && recall == 1 && scores[i].recall == 1};
                         return {};
                       });
  }

  // Measures one calibration curve, by raising the effort until nearly nothing is missed.
  Result<EffortTable::Curve> MeasureCurve(std::uint32_t k, bool estimates, const BuildStep& step) {
    constexpr float kMinMarginStep = 0.06F;
    const SearchOptions options{.k = k, .estimate_distances = estimates};
    std::vector<Score> scores = BlankScores(k);
    const float growth = DistanceGrowth(probes_);
    // Scanning more clusters is a cheaper way to a hit than a longer walk, so fewer reads pay.
    const bool scans = segment_.has_clusters();
    const double reads_dearer = scans ? 2 : 1;
    EffortTable::Curve curve;
    Effort effort{std::max(scans ? kFewestClusters : 2U, k / 4), 0};
    while (true) {
      RETURN_IF_ERROR(Rescore(options, effort, scores));
      const Measurement measured = Summarise(scores, k);
      RETURN_IF_ERROR(context_.Report(step, std::lround(100 * measured.recall), 100));
      const double promised =
          std::max(0.0, measured.recall - kStandardErrors * measured.standard_error);
      curve.push_back({effort, static_cast<float>(promised)});
      if (promised >= EffortTable::kTopRecall || measured.recall == 1 ||
          effort.queue_size >= std::min(kLargestQueue, 2 * context_.rows())) {
        return curve;
      }
      const bool far_off =
          effort.queue_size >= std::max(scans ? kManyClusters : kLargeQueue, 2 * k) ||
          measured.recall < 0.7;
      effort.queue_size += far_off ? effort.queue_size : (effort.queue_size + 2) / 3;
      effort.termination_slack =
          growth *
          std::log(std::max(1.0F, static_cast<float>(effort.queue_size) / static_cast<float>(k)));
      effort.rerank_margin =
          std::max(RerankMarginFor(reads_dearer * (far_off ? 0.45 : 0.7) * (1 - measured.recall), k,
                                   estimates),
                   effort.rerank_margin + (effort.queue_size > 2 * k ? kMinMarginStep : 0));
    }
  }

 private:
  struct PerThread {
    QuerySearch search;
    std::vector<float> query;
    std::vector<BlockRequest> requests;
    std::vector<std::byte> block;
  };

  Result<QueryResult> Search(PerThread& thread, const PlacedProbe& placed,
                             const SearchOptions& options, const Effort& effort) const {
    RETURN_IF_ERROR(ReadProbe(context_, placed.probe, thread.query));
    thread.search.Start(segment_, thread.query, options, effort, {.hidden = placed.vertex});
    // Blocks arrive one at a time, as they do from a disk.
    thread.requests.clear();
    for (std::size_t next = 0; !thread.search.Advance(thread.requests); ++next) {
      const BlockRequest request = thread.requests[next];
      thread.block.resize(request.region->block_bytes());
      RETURN_IF_ERROR(
          segment_.file.Read(request.region->PageOf(request.block()) * kPageBytes, thread.block));
      thread.search.Deliver(request, thread.block.data());
    }
    return thread.search.Finish();
  }

  const BuildContext& context_;
  std::span<const PlacedProbe> probes_;
  const SegmentData& segment_;
  std::vector<PerThread> threads_;
};

Status KeepNavigationIfUseful(Calibrator& calibrator, SegmentData& segment) {
  const auto measure = [&]() -> Result<Measurement> {
    const SearchOptions options;
    std::vector<Score> scores = calibrator.BlankScores(options.k);
    RETURN_IF_ERROR(calibrator.Rescore(options, {2 * options.k, 1}, scores));
    return Summarise(scores, options.k);
  };
  ASSIGN_OR_RETURN(const Measurement with, measure());
  NavigationIndex whole = segment.navigation;
  segment.navigation.KeepEntryOnly();
  ASSIGN_OR_RETURN(const Measurement without, measure());
  if (with.cost < without.cost || with.recall > without.recall + with.standard_error)
    segment.navigation = std::move(whole);
  return {};
}

// See SegmentData::unaided_factor. It is measured for 10 hits at a recall of 0.95.
Result<float> MeasureUnaidedFactor(Calibrator& calibrator, const SegmentData& segment) {
  constexpr std::size_t kMostProbes = 256;
  constexpr std::uint32_t kLargestFactor = 16;
  const std::uint32_t k = EffortTable::kMeasuredK[1];
  const Effort usual = segment.efforts.ForRecall(false, k, 0.95).value_or(Effort{k});
  // Larger queues would take too long to measure.
  if (usual.queue_size > kLargestQueue / kLargestFactor) return float{kLargestFactor};
  const auto recall_at = [&](std::uint32_t factor, bool follows_lists) -> Result<double> {
    std::vector<Score> scores = calibrator.BlankScores(k);
    scores.resize(std::min(scores.size(), kMostProbes));
    const Effort effort{factor * usual.queue_size, usual.rerank_margin};
    RETURN_IF_ERROR(
        calibrator.Rescore({.k = k, .tuning = {.follows_lists = follows_lists}}, effort, scores));
    return Summarise(scores, k).recall;
  };
  ASSIGN_OR_RETURN(const double wanted, recall_at(1, true));
  std::uint32_t factor = 1;
  for (; factor < kLargestFactor; factor *= 2) {
    ASSIGN_OR_RETURN(const double recall, recall_at(factor, false));
    if (recall >= wanted) break;
  }
  return static_cast<float>(factor);
}

}  // namespace

Status Calibrate(const BuildContext& context, std::span<const PlacedProbe> probes,
                 SegmentData& segment, const BuildStep& step) {
  Calibrator calibrator(context, probes, segment);
  if (!context.tuning().navigation_index && !segment.has_clusters())
    RETURN_IF_ERROR(KeepNavigationIfUseful(calibrator, segment));
  const auto& measured_k = EffortTable::kMeasuredK;
  const std::size_t modes = segment.ids.empty() ? 1 : 2;  // Estimates need the ids.
  for (std::size_t i = 0; i < modes * measured_k.size(); ++i) {
    const bool estimates = i >= measured_k.size();
    const std::size_t k_index = i % measured_k.size();
    ASSIGN_OR_RETURN(segment.efforts.curve(estimates, k_index),
                     calibrator.MeasureCurve(measured_k[k_index], estimates,
                                             step.Part(i, modes * measured_k.size())));
  }
  if (segment.has_clusters()) {
    ASSIGN_OR_RETURN(segment.unaided_factor, MeasureUnaidedFactor(calibrator, segment));
  }
  // This comes last, or the searches above would have changed their effort by it.
  segment.familiarity = FamiliarityOf(probes, context.space().metric);
  return {};
}

}  // namespace gorgeous
