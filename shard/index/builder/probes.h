#pragma once

#include <span>
#include <vector>

#include "common/vector/hit.h"
#include "shard/index/builder/build_context.h"

namespace gorgeous {

// A row that stands in for users' queries while the planner and the calibration measure. It is
// held out: it is no neighbour of its own, and searches for it cannot see its node.
struct Probe {
  std::uint32_t row = 0;
  std::vector<Hit> neighbours;  // Exact and sorted, with rows for ids.
};

// How many neighbours a probe has, where there are enough rows. At least the first eighth of them
// are deep. Both go past the measured k, to see ties and near misses.
inline constexpr std::size_t kProbeNeighbours = 24;
inline constexpr std::size_t kDeepProbeNeighbours = 110;

Result<std::vector<Probe>> MakeProbes(const BuildContext& context, const BuildStep& step);

}  // namespace gorgeous
