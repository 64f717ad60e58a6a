#include "shard/index/search/code_scan.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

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

constexpr std::size_t kStepsPerCode = 4;  // For the WorkSlicer.

// How many standard deviations the exact k-th distance may lie past the estimated one. The lowest
// of many estimates are those that err furthest on the low side.
float KthDistanceError(std::size_t rows, std::size_t k) {
  const float rows_per_hit = static_cast<float>(rows) / static_cast<float>(k);
  return std::sqrt(2 * std::log(std::max(rows_per_hit, 8.0F)));
}

}  // namespace

std::optional<Effort> CodeScan::EffortWithoutGraph(const SearchOptions& options) {
  // A queue size is a setting of the walk. A scan has none, and then aims to miss nearly nothing.
  constexpr double kRecallForQueueSize = 0.999;
  const double missed = 1 - (options.queue_size > 0 ? kRecallForQueueSize : options.target_recall);
  if (missed <= 0) return {};
  Effort effort{.queue_size = options.k, .rerank_margin = kMinUncalibratedMargin};
  while (std::erfc(effort.rerank_margin / std::numbers::sqrt2) / 2 > missed / kTailSafetyFactor)
    effort.rerank_margin += 0.1F;
  return effort;
}

bool CodeScan::IsCheaperThanWalk(const Query& query, const Effort& effort, double width) {
  const SegmentHeader& header = query.segment->header;
  const double depth = std::max(effort.queue_size, query.options->k) * width;
  if (depth > kMaxQueueSize) return true;
  // A walk reads lists only for the nearest `uncached` share of its candidates, and of those only
  // the same share is missing from the cache.
  const double uncached = query.segment->uncached_share();
  const double pages = depth * uncached * uncached * header.lists.block_pages;
  const double walk_cost = depth * header.degree * kCostPerLink + pages * kCostPerPage;
  return query.eligible->count() <= walk_cost;
}

float CodeScan::RerankMargin(const Query& query, const Effort& effort) {
  if (query.estimates) return effort.rerank_margin;
  return std::max(0.0F, effort.rerank_margin - kMarginSavedByScan);
}

Result<std::span<const Candidate>> CodeScan::Run(const Query& query, const Effort& effort) {
  const auto rows = static_cast<std::uint32_t>(query.segment->header.rows);
  // A calibration says how many candidates are enough. Without one, all within the margin are kept.
  const bool calibrated = query.segment->has_graph();
  queue_.Reset(calibrated
                   ? std::max<std::size_t>(2 * std::size_t{effort.queue_size}, 2 * query.k + 16)
                   : std::clamp(rows, 1U, kMaxQueueSize));
  const float farthest = query.FarthestEstimate(effort.rerank_margin);
  std::array<std::uint32_t, 256> vertices{};
  std::array<float, vertices.size()> distances{};
  std::size_t count = 0;
  WorkSlicer slicer(query.options->deadline);
  const float kept_margin = effort.rerank_margin + KthDistanceError(rows, query.k);
  const auto offer = [&](float distance, std::uint32_t vertex) {
    if (distance > farthest || !queue_.Offer(distance, vertex)) return;
    if (calibrated || queue_.items().size() <= query.k) return;
    const float kth = queue_.items()[query.k - 1].distance;
    queue_.Trim(kth + kept_margin * query.ErrorDeviation(kth - query.estimate_bias), query.k + 1);
  };
  const auto score = [&] {
    if (slicer.Continue(count * kStepsPerCode)) {
      query.ScoreCodes(std::span(vertices).first(count), distances.data());
      for (std::size_t i = 0; i < count; ++i) offer(distances[i], vertices[i]);
    }
    count = 0;
  };
  const auto add = [&](std::uint32_t vertex) {
    vertices[count++] = vertex;
    if (count == vertices.size()) score();
  };
  if (query.eligible != nullptr) {
    query.eligible->ForEach(add);
  } else {
    for (std::uint32_t vertex = 0; vertex < rows; ++vertex) add(vertex);
  }
  if (count > 0) score();
  RETURN_IF_ERROR(slicer.status());
  return std::span<const Candidate>(queue_.items());
}

}  // namespace gorgeous
