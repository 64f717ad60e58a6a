#pragma once

#include <span>
#include <vector>

#include "common/vector/hit.h"
#include "shard/index/builder/build_context.h"

namespace gorgeous {

inline constexpr std::uint32_t kNoRow = ~0U;

// A probe is a row that stands in for users' queries when the planner and the calibration measure
// recall. It is held out: it does not count as its own neighbour, and a search for it hides its
// vertex. If the build has sample queries, a probe is one of those instead.
struct Probe {
  std::uint32_t row = kNoRow;
  std::span<const float> sample_query;  // Empty for a row.
  float length = 0;                     // Of its vector.
  std::vector<Hit> neighbours;          // Exact, nearest first. Each `id` is a row number.
};

// How many neighbours are found for a probe, if there are enough rows. At least the first eighth of
// the probes get the deep count. Both exceed the k that they measure, to show ties and near misses.
inline constexpr std::size_t kProbeNeighbours = 24;
inline constexpr std::size_t kDeepProbeNeighbours = 110;

// Two rows are near copies if their squared distance is under this share of that between most rows.
inline constexpr float kDistanceOfCopies = 1e-3F;

// How many probes the calibration of these rows needs.
std::size_t ProbesToCalibrate(const BuildContext& context);

// Replaces `out` with the probe's vector, without Normalise.
Status ReadProbe(const BuildContext& context, const Probe& probe, std::vector<float>& out);

// Makes a probe of each of the build's sample queries, and finds their neighbours by brute force.
Result<std::vector<Probe>> ProbesFromSampleQueries(const BuildContext& context,
                                                   const BuildStep& step);

// Returns the probes whose neighbours differ in distance. One that lies among copies of itself is
// easy to search for, and says nothing about a new query. Returns all if too few would be left.
std::vector<Probe> WithoutCopies(std::vector<Probe> probes, Metric metric);

// If most of these rows lie among near copies of themselves, codes of any size would seem to do.
// This then returns probes to try codes on instead, whose neighbours are the nearest of the others
// that are no copies. Otherwise it returns none.
Result<std::vector<Probe>> ProbesBeyondCopies(const BuildContext& context,
                                              std::span<const Probe> probes);

// Picks up to `count` random rows as probes, and finds their neighbours by brute force.
Result<std::vector<Probe>> MakeProbes(const BuildContext& context, std::size_t count,
                                      const BuildStep& step);

}  // namespace gorgeous
