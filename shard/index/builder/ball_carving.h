#pragma once

// Finds near neighbours of every point without searching a graph, as PiPNN does. It carves the
// points into small overlapping clusters, the leaves, and compares all pairs within each by a
// matrix product, in which a distance costs about a thirtieth of what it does in a search.

#include <cstdint>
#include <functional>
#include <span>

#include "shard/index/builder/graph.h"

namespace gorgeous {

// The most candidates that a point gets.
inline constexpr std::uint32_t kMaxCandidates = 63;
// The most memory that FindCandidates takes for each point, its result included.
inline constexpr std::size_t kCarvingBytesPerPoint = (kMaxCandidates + 1) * 4 + 72;

// Returns, for each of `members`, the members that are nearest to it in each of its leaves, without
// repeats and in no order. Leaves lie on all sides of a point, so these do too. `members` is in
// locality order, and has at least 64 points. `report` is told the share of the work that is done,
// and its error ends the work.
Result<Graph> FindCandidates(const PointSet& points, std::span<const std::uint32_t> members,
                             unsigned threads, const std::function<Status(double)>& report);

}  // namespace gorgeous
