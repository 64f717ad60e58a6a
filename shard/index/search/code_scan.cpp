#include "shard/index/search/code_scan.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <utility>

#include "shard/index/search/cluster_scan.h"

namespace gorgeous {
namespace {

// Costs, where scoring one code in a scan costs 1. A walk scores only about half of a list's
// neighbours, but pays more for each, since it also decodes lists and tracks what it has seen.
constexpr double kCostPerLink = 1.5;
constexpr double kCostPerPage = 1000;

// The calibration expects the walk to cause most of the misses that a target recall allows. A scan
// causes none, so the re-ranking may miss about twice as much: this many standard deviations less.
constexpr float kMarginSavedByScan = 0.35F;

// Without a calibration the margin is wide enough for the row that is likeliest to be missed, the
// k-th, and at least this many standard deviations.
constexpr float kMinUncalibratedMargin = 2;
// Large errors are more common than a normal distribution has them, so the margin is for this many
// times fewer misses than are allowed.
constexpr double kTailSafetyFactor = 5;

// Sign codes rule a row out only by at least this many standard deviations of their error.
constexpr float kMinScreeningMargin = 3;

// A scan that stands in for a deep walk need not keep a queue as long, which would be slow. It
// keeps about this many candidates, besides four for each hit.
constexpr std::size_t kSpareCandidates = 512;
constexpr std::size_t kStepsPerCode = 4;  // For the WorkSlicer.
// Insertions into a long queue cost a code one more step for each this many candidates.
constexpr std::size_t kCandidatesPerStep = 256;

}  // namespace

// The lowest of many estimates are those that err furthest on the low side.
float CodeScan::KthDistanceError(std::size_t rows, std::size_t k) {
  const float rows_per_hit = static_cast<float>(rows) / static_cast<float>(k);
  return std::sqrt(2 * std::log(std::max(rows_per_hit, 8.0F)));
}

std::uint64_t CodeScan::CostOf(const Query& query) {
  return std::min(query.eligible_rows(), query.segment->scan_cost());
}

std::optional<Effort> CodeScan::EffortWithoutGraph(const SearchOptions& options) {
  // A queue size is a setting of the walk. A scan has none, and then aims to miss nearly nothing.
  constexpr double kRecallForQueueSize = 0.999;
  const double missed = 1 - (options.queue_size > 0 ? kRecallForQueueSize : options.target_recall);
  if (missed <= 0) return {};
  const Effort effort{
      options.k, std::max(kMinUncalibratedMargin, MarginForChance(missed / kTailSafetyFactor))};
  return options.queue_size > 0 ? effort : effort.Scaled(options.factors.familiar);
}

bool CodeScan::IsCheaperThanWalk(const Query& query, const Effort& effort, double width) {
  const SegmentHeader& header = query.segment->header;
  const double depth = std::max(effort.queue_size, query.options->k) * width;
  if (depth >= kMaxQueueSize) return true;
  if (query.segment->has_clusters())
    return static_cast<double>(query.eligible_rows()) <= ClusterScan::CostOf(query, effort, width);
  // A walk reads lists only for the nearest `uncached` share of its candidates, and of those only
  // the same share is missing from the cache.
  const double uncached = query.segment->uncached_share();
  const double pages = depth * uncached * uncached * header.lists.block_pages;
  const double walk_cost = depth * header.degree * kCostPerLink + pages * kCostPerPage;
  return static_cast<double>(query.eligible_rows()) <= walk_cost;
}

float CodeScan::RerankMargin(const Query& query, const Effort& effort) {
  // With clusters, it is the re-ranking that causes most of the misses.
  if (query.estimates || query.segment->has_clusters()) return effort.rerank_margin;
  return std::max(0.0F, effort.rerank_margin - kMarginSavedByScan);
}

void CodeScan::Begin(const Query& query, const Effort& effort) {
  // Only candidates within the margin are kept. A calibration says how many are enough. Without
  // one, ScorePicked makes room for all.
  const std::size_t calibrated =
      std::max<std::size_t>(2 * std::size_t{effort.queue_size}, 2 * query.k + 16);
  const std::size_t most =
      4 * query.k + std::max<std::size_t>(kSpareCandidates, effort.queue_size / 4);
  queue_.Reset(query.segment->has_clusters() ? ClusterScan::CandidatesToKeep(query, effort)
               : !query.trusts_error         ? most
               : query.segment->has_graph()  ? std::min(calibrated, most)
                                             : 1);
  rerank_margin_ = effort.rerank_margin;
  farthest_ = query.FarthestEstimate(rerank_margin_);
  kept_margin_ = rerank_margin_ + KthDistanceError(query.segment->header.rows, query.k);
  picked_count_ = 0;
  codes_scored_ = 0;
}

Result<std::span<const Candidate>> CodeScan::End(const Query& query, WorkSlicer& slicer) {
  ScorePicked(query, slicer);
  RETURN_IF_ERROR(slicer.status());
  return std::span<const Candidate>(queue_.items());
}

Result<std::span<const Candidate>> CodeScan::Run(const Query& query, const Effort& effort) {
  Begin(query, effort);
  WorkSlicer slicer(query.options->deadline);
  if (!query.segment->sign_codes.empty() && CostOf(query) < query.eligible_rows()) {
    ScreenRows(query, slicer);
  } else if (query.eligible != nullptr) {
    query.eligible->ForEach([&](std::uint32_t vertex) { Pick(query, vertex, slicer); });
  } else {
    for (std::uint32_t vertex = 0; vertex < query.segment->header.rows; ++vertex)
      Pick(query, vertex, slicer);
  }
  return End(query, slicer);
}

Result<std::span<const Candidate>> CodeScan::RunOn(const Query& query, const Effort& effort,
                                                   std::span<const std::uint32_t> rows) {
  Begin(query, effort);
  WorkSlicer slicer(query.options->deadline);
  const std::size_t code_bytes = query.segment->quantizer->code_bytes();
  for (const std::uint32_t row : rows) {
    if (query.eligible != nullptr && !query.eligible->Contains(row)) continue;
    // The kernel prefetches the later ones itself.
    if (picked_count_ < Picks::kAhead)
      PrefetchBytes(&query.segment->codes[row * code_bytes], code_bytes);
    Pick(query, row, slicer);
  }
  return End(query, slicer);
}

// Picks the eligible rows that their sign codes do not rule out. It goes in steps, since the
// candidates of one lower the limit for the next.
void CodeScan::ScreenRows(const Query& query, WorkSlicer& slicer) {
  constexpr std::size_t kFirstStepBlocks = 4;
  const SignCodes& signs = query.segment->sign_codes;
  const std::size_t rows = query.segment->header.rows;
  const std::size_t blocks = (rows + kSignBlockRows - 1) / kSignBlockRows;
  if (!std::exchange(has_sign_query_, true))
    signs.Prepare(*query.prepared, std::max(rerank_margin_, kMinScreeningMargin), sign_query_);
  std::array<std::uint32_t, 128> all_masks{};
  for (std::size_t block = 0; block < blocks;) {
    const auto masks = std::span(all_masks).first(
        std::min({all_masks.size(), blocks - block, std::max(block, kFirstStepBlocks)}));
    if (!slicer.Continue(masks.size() * kSignBlockRows / kSignCodesPerCode * kStepsPerCode)) return;
    signs.Screen(sign_query_, std::min(farthest_, queue_.bound()), block, masks);
    for (std::uint32_t mask : masks) {
      for (; mask != 0; mask &= mask - 1) {
        const std::uint32_t vertex = block * kSignBlockRows + std::countr_zero(mask);
        if (vertex < rows && (query.eligible == nullptr || query.eligible->Contains(vertex)))
          Pick(query, vertex, slicer);
      }
      ++block;
    }
    ScorePicked(query, slicer);
  }
}

void CodeScan::Pick(const Query& query, std::uint32_t vertex, WorkSlicer& slicer) {
  picked_[picked_count_++] = vertex;
  if (picked_count_ == picked_.size()) ScorePicked(query, slicer);
}

void CodeScan::ScorePicked(const Query& query, WorkSlicer& slicer) {
  const auto vertices = std::span(picked_).first(std::exchange(picked_count_, 0));
  const std::size_t steps_each = kStepsPerCode + queue_.items().size() / kCandidatesPerStep;
  if (vertices.empty() || !slicer.Continue(vertices.size() * steps_each)) return;
  query.ScoreCodes(vertices, distances_.data());
  codes_scored_ += vertices.size();
  if (!query.segment->has_graph() && query.trusts_error) {
    queue_.Enlarge(std::min<std::size_t>(queue_.items().size() + kMaxPicked + 1, kMaxQueueSize));
  }
  for (std::size_t i = 0; i < vertices.size(); ++i) {
    if (distances_[i] > farthest_ || !queue_.Offer(distances_[i], vertices[i])) continue;
    if (!query.trusts_error || queue_.items().size() <= query.k) continue;
    const float kth = queue_.items()[query.k - 1].distance;
    queue_.Trim(kth + kept_margin_ * query.ErrorDeviation(kth - query.estimate_bias), query.k + 1);
  }
}

}  // namespace gorgeous
