#pragma once

#include "shard/index/builder/graph.h"

namespace gorgeous {

// Builds DiskANN's graph, Vamana (Subramanya and others, 2019). It searches for each point in the
// graph so far, and links it both ways to a pruned choice of the points that the search expanded.
class VamanaBuilder final : public GraphBuilder {
 public:
  std::size_t BytesPerPoint(std::uint32_t degree) const override;
  Result<Graph> Build(const GraphRequest& request) const override;
};

}  // namespace gorgeous
