#pragma once

#include <span>
#include <vector>

#include "common/vector/hit.h"
#include "shard/index/builder/build_context.h"

namespace gorgeous {

// A probe is a row that stands in for users' queries when the planner and the calibration measure
// recall. It is held out: it does not count as its own neighbour, and a search for it hides its
// vertex.
struct Probe {
  std::uint32_t row = 0;
  std::vector<Hit> neighbours;  // Exact, nearest first. Each `id` is a row number.
};

// How many neighbours are found for a probe, if there are enough rows. At least the first eighth of
// the probes get the deep count. Both exceed the k that they measure, to show ties and near misses.
inline constexpr std::size_t kProbeNeighbours = 24;
inline constexpr std::size_t kDeepProbeNeighbours = 110;

// How many probes the calibration of these rows needs.
std::size_t ProbesToCalibrate(const BuildContext& context);

// Picks up to `count` random rows as probes, and finds their neighbours by brute force.
Result<std::vector<Probe>> MakeProbes(const BuildContext& context, std::size_t count,
                                      const BuildStep& step);

}  // namespace gorgeous
