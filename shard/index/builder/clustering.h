#pragma once

// Orders points so that each small cluster of them is a run of vertices, which a search can scan.

#include <cstdint>
#include <span>

#include "shard/index/builder/locality.h"

namespace gorgeous {

// How many clusters so many rows make at most, if one has `cluster_rows` on average.
inline std::uint64_t ClusterCount(std::uint64_t rows, std::uint32_t cluster_rows) {
  return (rows + cluster_rows - 1) / cluster_rows;
}

struct ClusteringRequest {
  const PointSet& points;
  const Graph& graph;
  std::span<const std::uint32_t> order;  // From OrderByLocality.
  std::uint32_t count;                   // Only the points below this are clustered.
  // These join a cluster, but neither move its mean nor draw their neighbours into one block. A
  // search for one then fares like a search for a new vector.
  std::span<const std::uint32_t> held_out;
  std::uint32_t first_vertex;  // The number that the first point of the result will get.
  std::uint32_t cluster_rows;  // On average.
  std::uint32_t block_points;
  unsigned threads;
};

// Returns the points cluster by cluster, with near ones sharing blocks, and appends the first
// vertex of each cluster to `starts`. Too few points may only extend the last cluster there. It
// takes at most kLocalityBytesPerPoint.
Result<PointOrder> GroupIntoClusters(const ClusteringRequest& request,
                                     LargeArray<std::uint32_t>& starts);

}  // namespace gorgeous
