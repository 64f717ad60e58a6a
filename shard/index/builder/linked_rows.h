#pragma once

#include "shard/index/builder/graph.h"
#include "shard/index/builder/list_file.h"
#include "shard/index/resident/navigation_index.h"

namespace gorgeous {

// A build's rows, numbered as nodes and linked into one graph.
struct LinkedRows {
  LargeArray<std::uint32_t> row_of_node;
  LargeArray<std::uint32_t> node_of_row;
  // By node, nearest first, without the implied links to the numbers on either side.
  ListFile lists;
  LargeArray<std::uint8_t> packed_bytes;  // Of each node's list.
  LargeArray<std::uint16_t> popularity;   // The edges into each node, short ones counting more.
};

struct LinkRequest {
  const BuildContext& context;
  const Survey& survey;
  const GraphBuilder& builder;
  const std::vector<bool>& held_out;  // By row.
  std::uint32_t degree;
  std::uint32_t nodes_per_block;
};

// Builds the graph, in parts if the memory limit calls for it.
Result<LinkedRows> LinkRows(const LinkRequest& request, const BuildStep& step);

// A navigation index over `rows`, entered at the most central of them.
Result<NavigationIndex> BuildNavigation(const BuildContext& context, const Survey& survey,
                                        const GraphBuilder& builder, const LinkedRows& linked,
                                        std::span<const std::uint32_t> rows);

// How many points a graph built in one piece may have.
std::uint64_t PartCapacity(const BuildContext& context, const GraphBuilder& builder,
                           std::uint32_t degree);

}  // namespace gorgeous
