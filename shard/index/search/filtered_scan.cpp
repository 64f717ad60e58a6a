#include "shard/index/search/filtered_scan.h"

#include <algorithm>
#include <array>

namespace gorgeous {
namespace {

// Costs, where scoring one code in a scan costs 1. A walk scores only about half of a list's
// neighbours, but pays more for each, since it also decodes lists and tracks what it has seen.
constexpr double kCostPerLink = 1.5;
constexpr double kCostPerPage = 1000;

// The calibration expects the walk to cause most of the misses that a target recall allows. A scan
// causes none, so the re-ranking may miss about twice as much: this many standard deviations less.
constexpr float kMarginSavedByScan = 0.35F;

constexpr std::size_t kStepsPerCode = 4;  // For the WorkSlicer.

}  // namespace

bool FilteredScan::IsCheaperThanWalk(const Query& query, const Effort& effort, double width) {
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

float FilteredScan::RerankMargin(const Query& query, const Effort& effort) {
  if (query.estimates) return effort.rerank_margin;
  return std::max(0.0F, effort.rerank_margin - kMarginSavedByScan);
}

Result<std::span<const Candidate>> FilteredScan::Run(const Query& query, const Effort& effort) {
  queue_.Reset(std::max<std::size_t>(2 * std::size_t{effort.queue_size}, 2 * query.k + 16));
  std::array<std::uint32_t, 256> vertices{};
  std::array<float, vertices.size()> distances{};
  std::size_t count = 0;
  WorkSlicer slicer(query.options->deadline);
  const auto score = [&] {
    if (slicer.Continue(count * kStepsPerCode)) {
      query.ScoreCodes(std::span(vertices).first(count), distances.data());
      for (std::size_t i = 0; i < count; ++i) queue_.Offer(distances[i], vertices[i]);
    }
    count = 0;
  };
  query.eligible->ForEach([&](std::uint32_t vertex) {
    vertices[count++] = vertex;
    if (count == vertices.size()) score();
  });
  if (count > 0) score();
  RETURN_IF_ERROR(slicer.status());
  return std::span<const Candidate>(queue_.items());
}

}  // namespace gorgeous
