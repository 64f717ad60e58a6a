#pragma once

#include <memory>

#include "shard/index/builder/code_trial.h"
#include "shard/index/builder/row_statistics.h"
#include "shard/index/builder/sample_queries.h"
#include "shard/index/format/header.h"

namespace gorgeous {

// How a segment will spend its memory budget.
struct Plan {
  std::shared_ptr<const Quantizer> quantizer;
  EstimateError estimate_error;
  std::uint32_t degree = 0;
  bool keeps_ids = false;
  std::uint64_t navigation_points = 1;
  // What is left for the graph cache and the vector cache.
  std::uint64_t cache_bytes = 0;
  // The share of the lists that the graph cache should be able to hold.
  double cached_lists = 0;
  // Above 0, the plan has neither a navigation index nor caches, but a ClusterIndex with this many
  // rows in a cluster on average. `estimate_error` is still that of codes that are no residuals.
  std::uint32_t cluster_rows = 0;
  float stretch = 0;  // For LinearQuantizer::EncodeResiduals.
};

// Divides the memory budget between codes and caches. Larger codes estimate distances better, but
// leave less for the caches, so it tries several on the probes, and returns the plan whose queries
// should cost the least. That may be one with clusters, which leaves nearly all to the codes.
// `header` gives the rows, the stored type and the budget. `max_navigation_points` is 0 for a
// segment without a graph.
Result<Plan> PlanMemory(const BuildContext& context, const RowStatistics& statistics,
                        const SegmentHeader& header, const BuildProbes& probes,
                        std::uint64_t max_navigation_points, const BuildStep& step);

}  // namespace gorgeous
