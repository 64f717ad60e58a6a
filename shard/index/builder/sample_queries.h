#pragma once

#include <span>
#include <vector>

#include "shard/index/builder/linked_rows.h"
#include "shard/index/builder/probes.h"

// Fits a segment to BuildOptions::sample_queries. Queries that are unlike the rows have neighbours
// that are far from each other, and that a graph built from the rows alone does not link.
namespace gorgeous {

// The probes of a build with a graph.
struct BuildProbes {
  // The planner and the calibration measure with these. Nothing is learned from them, or they would
  // promise more than other queries get.
  std::vector<Probe> measuring;
  // Those that the codes, the edges and the caches are learned from. May be empty.
  std::vector<Probe> teaching;
};

// Divides the sample queries between the two uses. If they are too few for that, all teach, and
// rows measure.
Result<BuildProbes> ChooseProbes(const BuildContext& context, const BuildStep& step);

// Links each neighbour of a teaching probe from nearer ones, in the lists' spare places, so that a
// walk that has found the first can reach them all. It also ranks them higher for the caches.
Status LearnFromProbes(std::span<const Probe> teaching, std::uint32_t degree, LinkedRows& linked);

}  // namespace gorgeous
