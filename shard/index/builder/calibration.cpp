#include "shard/index/builder/calibration.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "common/base/parallel.h"
#include "shard/index/search/query_search.h"

namespace gorgeous {
namespace {

// Past this a walk is no cheaper than a scan of a small segment, and calibrating takes too long.
constexpr std::uint32_t kLargestQueue = 4096;
// Past this queue size, rungs are twice as far apart.
constexpr std::uint32_t kLargeQueue = 128;
// A rung's searches expand about this many nodes at most, unless that leaves too few probes.
constexpr std::size_t kExpansionsPerRung = 256000;
constexpr std::size_t kLeastProbesPerRung = 128;
// The recall that is promised lies this many standard errors under the one measured.
constexpr double kStandardErrors = 2;
// In codes scored.
constexpr double kPageCost = 300;

// How one probe's latest search went.
struct Score {
  double recall = 0;
  double cost = 0;
  // It missed nothing twice running with an ample queue, so more effort would tell nothing new.
  bool settled = false;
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
  // A hit is a smaller share of a larger k, but with estimates there are as many more in doubt.
  const double weight = std::sqrt((estimates ? std::min(k, 10U) : k) / 10.0);
  const double chance = std::min(0.5, missed * (estimates ? 3 : 2.5) * weight);
  float doubt = 0;
  while (doubt < 4 && std::erfc(doubt / std::numbers::sqrt2) / 2 > chance) doubt += 0.02F;
  return doubt;
}

// How fast distance grows with rank, for the median probe: as a share, for each factor of e.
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

class Calibrator {
 public:
  Calibrator(const BuildContext& context, std::span<const PlacedProbe> probes,
             const SegmentData& segment)
      : context_(context), probes_(probes), segment_(segment), threads_(context.threads()) {}

  // One for each probe that has enough neighbours.
  std::vector<Score> BlankScores(std::uint32_t k) const {
    const std::size_t wanted = std::min<std::size_t>(k, context_.rows() - 1);
    return std::vector<Score>(std::ranges::count_if(probes_, [&](const PlacedProbe& placed) {
      return placed.probe.neighbours.size() >= wanted;
    }));
  }

  // Searches again for the probes that are not settled.
  Status Rescore(const SearchOptions& options, const Effort& effort, std::vector<Score>& scores) {
    std::size_t affordable = std::max(kLeastProbesPerRung, kExpansionsPerRung / effort.queue_size);
    scores.erase(
        std::ranges::find_if(
            scores, [&](const Score& score) { return !score.settled && affordable-- == 0; }),
        scores.end());
    const bool ample = effort.queue_size >= std::max(32U, 2 * options.k);
    return ParallelFor(scores.size(), 1, threads_.size(),
                       [&](std::size_t i, std::size_t, unsigned worker) -> Status {
                         if (scores[i].settled) return {};
                         ASSIGN_OR_RETURN(const QueryResult result,
                                          Search(threads_[worker], probes_[i], options, effort));
                         const double recall =
                             RecallOf(result, probes_[i].probe.neighbours, options.k);
                         scores[i] = {recall, result.codes_scored + kPageCost * result.pages_read,
                                      ample && recall == 1 && scores[i].recall == 1};
                         return {};
                       });
  }

  // Raises the effort until nearly nothing is missed.
  Result<EffortTable::Ladder> Climb(std::uint32_t k, bool estimates, const BuildStep& step) {
    constexpr float kLeastDoubtStep = 0.06F;
    const SearchOptions options{.k = k, .estimate_distances = estimates};
    std::vector<Score> scores = BlankScores(k);
    const float growth = DistanceGrowth(probes_);
    EffortTable::Ladder ladder;
    Effort effort{std::max(2U, k / 4), 0};
    while (true) {
      RETURN_IF_ERROR(Rescore(options, effort, scores));
      const Measurement measured = Summarise(scores, k);
      RETURN_IF_ERROR(context_.Report(step, std::lround(100 * measured.recall), 100));
      const double promised =
          std::max(0.0, measured.recall - kStandardErrors * measured.standard_error);
      ladder.push_back({effort, static_cast<float>(promised)});
      if (promised >= EffortTable::kTopRecall || measured.recall == 1 ||
          effort.queue_size >= std::min(kLargestQueue, 2 * context_.rows())) {
        return ladder;
      }
      const bool far_off =
          effort.queue_size >= std::max(kLargeQueue, 2 * k) || measured.recall < 0.7;
      effort.queue_size += far_off ? effort.queue_size : (effort.queue_size + 2) / 3;
      effort.reach =
          growth *
          std::log(std::max(1.0F, static_cast<float>(effort.queue_size) / static_cast<float>(k)));
      effort.doubt =
          std::max(DoubtFor((far_off ? 0.45 : 0.7) * (1 - measured.recall), k, estimates),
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
