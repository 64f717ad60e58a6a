#pragma once

#include "shard/index/builder/graph.h"

namespace gorgeous {

// Vamana (Subramanya and others, 2019): each point is searched for in the graph so far, and linked
// both ways to a pruned choice of the points on the way.
class VamanaBuilder final : public GraphBuilder {
 public:
  std::size_t BytesPerPoint(std::uint32_t degree) const override;
  Result<Graph> Build(const GraphRequest& request) const override;
};

}  // namespace gorgeous
