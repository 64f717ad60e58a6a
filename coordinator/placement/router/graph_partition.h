#pragma once

#include <cstdint>
#include <vector>

#include "coordinator/placement/router/sample.h"

namespace gorgeous::coordinator {

// A weighted edge, which says how much two vertices should share a part. Repeated edges add up.
struct Affinity {
  std::uint16_t a = 0;
  std::uint16_t b = 0;
  float strength = 0;
};

// Balanced graph partitioning, by simulated annealing. Returns each vertex's part, such that the
// parts weigh about the same and little affinity crosses between them. Heavy vertices can leave the
// parts unequal.
Result<std::vector<std::uint16_t>> PartitionGraph(const std::vector<std::uint32_t>& weights,
                                                  std::vector<Affinity> affinities,
                                                  std::uint32_t parts, const Stage& stage);

}  // namespace gorgeous::coordinator
