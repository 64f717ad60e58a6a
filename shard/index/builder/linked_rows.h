#pragma once

#include "shard/index/builder/graph.h"
#include "shard/index/builder/list_file.h"
#include "shard/index/resident/navigation_index.h"

namespace gorgeous {

// A build's finished graph, with the vertex number that each input row was given.
struct LinkedRows {
  LargeArray<std::uint32_t> row_of_vertex;
  LargeArray<std::uint32_t> vertex_of_row;
  // Each vertex's neighbours, nearest first, without the implied links to adjacent numbers.
  ListFile lists;
  LargeArray<std::uint8_t> packed_bytes;  // The size of each vertex's packed list.
  // The edges into each vertex, with short ones counting more. It predicts how often searches
  // need the vertex.
  LargeArray<std::uint16_t> weighted_in_degree;
  LargeArray<std::uint32_t> cluster_starts;  // Each cluster's first vertex, if there are clusters.
};

struct LinkRequest {
  const BuildContext& context;
  const RowStatistics& statistics;
  const GraphBuilder& builder;
  const std::vector<bool>& held_out;  // By row.
  std::uint32_t degree;
  std::uint32_t vertices_per_block;
  // Above 0, vertices are numbered cluster by cluster, with this many in each on average.
  std::uint32_t cluster_rows = 0;
  bool inserts_all = false;  // See GraphRequest.
  // For a caller that goes on numbering by rows: the links that the lists leave out as implied are
  // those to adjacent rows, not to adjacent vertices.
  bool implies_adjacent_rows = false;
};

// Builds the graph, in parts if the memory limit calls for it. Vertices are numbered part by part,
// under every layout.
Result<LinkedRows> LinkRows(const LinkRequest& request, const BuildStep& step);

// Builds a navigation index over `rows`, whose entry point is the most central of them.
Result<NavigationIndex> BuildNavigation(const BuildContext& context,
                                        const RowStatistics& statistics,
                                        const GraphBuilder& builder, const LinkedRows& linked,
                                        std::span<const std::uint32_t> rows);

// The most points whose graph can be built in one piece within the memory limit.
std::uint64_t PartCapacity(const BuildContext& context, const GraphBuilder& builder,
                           std::uint32_t degree);

}  // namespace gorgeous
