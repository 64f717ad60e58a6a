#include "shard/index/builder/cache_choice.h"

#include <numeric>

#include "shard/index/resident/graph_cache.h"
#include "shard/index/resident/vector_cache.h"

namespace gorgeous {
namespace {

// Nodes by their distance in edges from the navigation points, where every walk starts: none,
// one, or more. Among equals, those that more edges lead to come first.
Result<LargeArray<std::uint32_t>> RankNodes(const LinkedRows& linked,
                                            const NavigationIndex& navigation) {
  LargeArray<std::uint8_t> hops(linked.popularity.size(), 2);
  std::vector<std::uint32_t> list;
  for (const std::uint32_t node : navigation.nodes) {
    RETURN_IF_ERROR(linked.lists.Read(node, list));
    for (const std::uint32_t neighbour : list) hops[neighbour] = 1;
  }
  for (const std::uint32_t node : navigation.nodes) hops[node] = 0;
  LargeArray<std::uint32_t> ranking(hops.size());
  std::iota(ranking.begin(), ranking.end(), 0);
  std::ranges::sort(ranking, {}, [&](std::uint32_t node) {
    return std::tuple(hops[node], -linked.popularity[node], node);
  });
  return ranking;
}

// A block is saved a read only if none of its hits needs it, so blocks are cached whole.
void ChooseVectors(const SegmentHeader& header, const LinkedRows& linked, std::uint64_t count,
                   std::vector<bool>& chosen) {
  const std::uint32_t per_block = header.vectors.nodes_per_block;
  LargeArray<std::pair<std::int32_t, std::uint32_t>> blocks(header.vectors.Blocks(header.rows));
  for (std::uint32_t node = 0; node < header.rows; ++node) {
    blocks[node / per_block].first -= linked.popularity[node];
    blocks[node / per_block].second = node / per_block * per_block;
  }
  std::ranges::sort(blocks);
  for (const auto& [weight, first] : blocks) {
    for (std::uint64_t node = first; node < std::min<std::uint64_t>(first + per_block, header.rows);
         ++node) {
      if (count-- == 0) return;
      chosen[node] = true;
    }
  }
}

// Takes `cost` out of `bytes`, if it is there.
bool Spend(std::uint64_t& bytes, std::uint64_t cost) {
  if (cost > bytes) return false;
  bytes -= cost;
  return true;
}

}  // namespace

Result<CacheChoice> ChooseCaches(const SegmentHeader& header, const LinkedRows& linked,
                                 const NavigationIndex& navigation, CachePolicy policy,
                                 std::uint64_t bytes) {
  CacheChoice choice{LargeArray<std::uint8_t>(header.rows), std::vector<bool>(header.rows)};
  const bool whole_nodes = policy == CachePolicy::kWholeNodes;
  const std::uint64_t vector_directory_bytes = VectorCache::DirectoryBytes(header.rows);
  const std::size_t vector_bytes = VectorCache::EntryBytes(header.vectors.vector_bytes);
  if (policy == CachePolicy::kNone ||
      !Spend(bytes, GraphCache::DirectoryBytes(header.rows) +
                        (whole_nodes ? vector_directory_bytes : 0))) {
    return choice;
  }
  {
    ASSIGN_OR_RETURN(const LargeArray<std::uint32_t> ranking, RankNodes(linked, navigation));
    for (const std::uint32_t node : ranking) {
      if (!Spend(bytes, linked.packed_bytes[node] + (whole_nodes ? vector_bytes : 0)))
        return choice;
      choice.list_bytes[node] = linked.packed_bytes[node];
      choice.vectors[node] = whole_nodes;
    }
  }
  if (!whole_nodes && Spend(bytes, vector_directory_bytes))
    ChooseVectors(header, linked, bytes / vector_bytes, choice.vectors);
  return choice;
}

}  // namespace gorgeous
