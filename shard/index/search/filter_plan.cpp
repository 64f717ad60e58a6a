#include "shard/index/search/filter_plan.h"

#include <algorithm>

#include "common/vector/hit.h"

namespace gorgeous {
namespace {

// Costs, in codes scored by a scan. A walk finds about half of a list new, and pays more for each
// code, since it also decodes lists and keeps a set of the nodes that it has met.
constexpr double kCostPerLink = 1.5;
constexpr double kCostPerPage = 1000;

}  // namespace

std::optional<double> PlanFilteredWalk(const SegmentData& segment, const Effort& effort,
                                       std::uint32_t k, std::uint32_t admitted, double width) {
  const double depth = std::max(effort.queue_size, k) * width;
  if (depth > kMaxQueueSize) return {};
  const double uncached = 1 - static_cast<double>(segment.graph_cache.nodes()) /
                                  static_cast<double>(segment.header.rows);
  // A walk reads only the missing lists among the nearest `uncached` of its candidates.
  const double pages = depth * uncached * uncached * segment.header.lists.block_pages;
  const double cost = depth * segment.header.degree * kCostPerLink + pages * kCostPerPage;
  return cost < admitted ? std::optional(width) : std::nullopt;
}

}  // namespace gorgeous
