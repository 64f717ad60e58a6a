#pragma once

#include "shard/index/builder/graph.h"

namespace gorgeous {

// Builds a graph like DiskANN's Vamana (Subramanya and others, 2019), which links each point both
// ways to a pruned choice of candidates. To insert a point is to take as its candidates what a
// search for it expands in the graph so far. Most points of a new graph get theirs far more
// cheaply, by ball_carving.h.
class VamanaBuilder final : public GraphBuilder {
 public:
  std::size_t BytesPerPoint(std::uint32_t degree) const override;
  Result<Graph> Build(const GraphRequest& request) const override;
};

}  // namespace gorgeous
