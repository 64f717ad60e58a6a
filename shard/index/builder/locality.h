#pragma once

// Orders points so that nearby vectors get nearby vertex numbers. A query's hits then share blocks,
// and the gaps in adjacency lists are short.

#include <cstdint>
#include <span>

#include "shard/index/builder/graph.h"

namespace gorgeous {

using PointOrder = LargeArray<std::uint32_t>;

// The most memory that either function takes for each point.
inline constexpr std::size_t kLocalityBytesPerPoint = 72;

// Orders all points by splitting them recursively with 2-means.
Result<PointOrder> OrderByLocality(const PointSet& points, unsigned threads);

// Returns the points below `count`, reordered so that each run of `block_points` is a tight
// cluster, and the runs keep roughly their place in `order`.
//
// A point of `held_out` only fills a free slot of a cluster. If it drew its neighbours into one
// block, a search for it would find them more easily than a search for a new vector does.
PointOrder GroupIntoBlocks(const PointSet& points, const Graph& graph,
                           std::span<const std::uint32_t> order, std::uint32_t count,
                           std::span<const std::uint32_t> held_out, std::uint32_t block_points);

}  // namespace gorgeous
