#include "shard/index/builder/calibration.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "common/base/parallel.h"
#include "shard/index/search/query_search.h"

namespace gorgeous {
namespace {

// Past this a walk is no cheaper than a scan of a small segment, and calibrating takes too long.
constexpr std::uint32_t kLargestQueue = 4096;
// Past this queue size, rungs are twice as far apart and use fewer probes.
constexpr std::uint32_t kLargeQueue = 256;
// The recall that is promised lies this many standard errors under the one measured.
constexpr double kStandardErrors = 2;
// In codes scored.
constexpr double kPageCost = 300;

struct Measurement {
  double recall = 0;
  double standard_error = 0;
  double cost = 0;
};

// A hit that ties with the k-th neighbour is as good as it.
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

// The doubt at which one more read is as good a buy as a longer walk. The fewer hits a search
// still misses, the smaller the chance of a gain that is worth a read.
float DoubtFor(double missed, std::uint32_t k, bool estimates) {
  const double chance = std::min(0.5, missed * (estimates ? 4 : 2.5) * std::sqrt(k / 10.0));
  float doubt = 0;
  while (doubt < 4 && std::erfc(doubt / std::numbers::sqrt2) / 2 > chance) doubt += 0.02F;
  return doubt;
}

class Calibrator {
 public:
  Calibrator(const BuildContext& context, std::span<const PlacedProbe> probes,
             const SegmentData& segment)
      : context_(context), probes_(probes), segment_(segment), threads_(context.threads()) {}

  Result<Measurement> Measure(const SearchOptions& options, const Effort& effort) {
    const std::size_t wanted = std::min<std::size_t>(options.k, context_.rows() - 1);
    std::size_t count = std::ranges::count_if(probes_, [&](const PlacedProbe& placed) {
      return placed.probe.neighbours.size() >= wanted;
    });
    if (effort.queue_size > kLargeQueue)
      count = std::min(count, std::max<std::size_t>(128, count * kLargeQueue / effort.queue_size));
    std::vector<double> recalls(count);
    std::vector<double> costs(count);
    RETURN_IF_ERROR(ParallelFor(
        count, 1, threads_.size(), [&](std::size_t i, std::size_t, unsigned worker) -> Status {
          ASSIGN_OR_RETURN(const QueryResult result,
                           Search(threads_[worker], probes_[i], options, effort));
          recalls[i] = RecallOf(result, probes_[i].probe.neighbours, options.k);
          costs[i] = result.codes_scored + kPageCost * result.pages_read;
          return {};
        }));
    const auto n = static_cast<double>(count);
    const double mean = std::accumulate(recalls.begin(), recalls.end(), 0.0) / n;
    double squares = 0;
    for (const double recall : recalls) squares += (recall - mean) * (recall - mean);
    // One more miss than was seen, so that a perfect score does not promise perfection.
    squares += 1.0 / static_cast<double>(wanted * wanted);
    return Measurement{mean, std::sqrt(squares) / n,
                       std::accumulate(costs.begin(), costs.end(), 0.0) / n};
  }

  // Raises the effort until nearly nothing is missed.
  Result<EffortTable::Ladder> Climb(std::uint32_t k, bool estimates, const BuildStep& step) {
    constexpr float kLeastDoubtStep = 0.06F;
    const SearchOptions options{.k = k, .estimate_distances = estimates};
    EffortTable::Ladder ladder;
    Effort effort{std::max(2U, k / 4), 0};
    while (true) {
      ASSIGN_OR_RETURN(const Measurement measured, Measure(options, effort));
      RETURN_IF_ERROR(context_.Report(step, std::lround(100 * measured.recall), 100));
      const double promised =
          std::max(0.0, measured.recall - kStandardErrors * measured.standard_error);
      ladder.push_back({effort, static_cast<float>(promised)});
      if (promised >= EffortTable::kTopRecall || measured.recall == 1 ||
          effort.queue_size >= std::min(kLargestQueue, 2 * context_.rows())) {
        return ladder;
      }
      const bool far_off = effort.queue_size >= kLargeQueue || measured.recall < 0.7;
      effort.queue_size += far_off ? effort.queue_size : (effort.queue_size + 2) / 3;
      effort.doubt = std::max(DoubtFor(0.7 * (1 - measured.recall), k, estimates),
                              effort.doubt + (effort.queue_size > 2 * k ? kLeastDoubtStep : 0));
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
    thread.query.resize(context_.space().dimension);
    RETURN_IF_ERROR(context_.ReadRaw(placed.probe.row, thread.query));
    thread.search.Start(segment_, thread.query, options, effort, placed.node);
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
  const SearchOptions options;
  const Effort effort{2 * options.k, 1};
  ASSIGN_OR_RETURN(const Measurement with, calibrator.Measure(options, effort));
  NavigationIndex whole = segment.navigation;
  segment.navigation.KeepEntryOnly();
  ASSIGN_OR_RETURN(const Measurement without, calibrator.Measure(options, effort));
  if (with.cost < without.cost || with.recall > without.recall + with.standard_error)
    segment.navigation = std::move(whole);
  return {};
}

}  // namespace

Status Calibrate(const BuildContext& context, std::span<const PlacedProbe> probes,
                 SegmentData& segment, const BuildStep& step) {
  Calibrator calibrator(context, probes, segment);
  if (!context.tuning().navigation_index)
    RETURN_IF_ERROR(KeepNavigationIfUseful(calibrator, segment));
  const auto& measured_k = EffortTable::kMeasuredK;
  const std::size_t modes = segment.ids.empty() ? 1 : 2;  // Estimates need the ids.
  for (std::size_t i = 0; i < modes * measured_k.size(); ++i) {
    const bool estimates = i >= measured_k.size();
    const std::size_t k_index = i % measured_k.size();
    ASSIGN_OR_RETURN(
        segment.efforts.ladder(estimates, k_index),
        calibrator.Climb(measured_k[k_index], estimates, step.Part(i, modes * measured_k.size())));
  }
  return {};
}

}  // namespace gorgeous
