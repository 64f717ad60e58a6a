#include "shard/index/builder/cache_choice.h"

#include <numeric>

#include "shard/index/resident/graph_cache.h"
#include "shard/index/resident/vector_cache.h"

namespace gorgeous {
namespace {

// Orders the vertices by how likely a walk is to expand them: first the navigation points, where
// walks start, then their neighbours, then the rest. Within each class, by weighted in-degree.
Result<LargeArray<std::uint32_t>> RankVertices(const LinkedRows& linked,
                                               const NavigationIndex& navigation) {
  LargeArray<std::uint8_t> hops(linked.weighted_in_degree.size(), 2);
  std::vector<std::uint32_t> list;
  for (const std::uint32_t vertex : navigation.vertices) {
    RETURN_IF_ERROR(linked.lists.Read(vertex, list));
    for (const std::uint32_t neighbour : list) hops[neighbour] = 1;
  }
  for (const std::uint32_t vertex : navigation.vertices) hops[vertex] = 0;
  LargeArray<std::uint32_t> ranking(hops.size());
  std::iota(ranking.begin(), ranking.end(), 0);
  std::ranges::sort(ranking, {}, [&](std::uint32_t vertex) {
    return std::tuple(hops[vertex], -linked.weighted_in_degree[vertex], vertex);
  });
  return ranking;
}

// Chooses `count` vectors, a whole block at a time: a search avoids reading a block only if every
// vector that it needs from it is cached.
void ChooseVectors(const SegmentHeader& header, const LinkedRows& linked, std::uint64_t count,
                   std::vector<bool>& chosen) {
  const std::uint32_t per_block = header.vectors.vertices_per_block;
  LargeArray<std::pair<std::int32_t, std::uint32_t>> blocks(header.vectors.Blocks(header.rows));
  for (std::uint32_t vertex = 0; vertex < header.rows; ++vertex) {
    blocks[vertex / per_block].first -= linked.weighted_in_degree[vertex];
    blocks[vertex / per_block].second = vertex / per_block * per_block;
  }
  std::ranges::sort(blocks);
  for (const auto& [weight, first] : blocks) {
    for (std::uint64_t vertex = first;
         vertex < std::min<std::uint64_t>(first + per_block, header.rows); ++vertex) {
      if (count-- == 0) return;
      chosen[vertex] = true;
    }
  }
}

// Subtracts `cost` from `bytes`, or returns false if too few are left.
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
  const bool whole_vertices = policy == CachePolicy::kWholeVertices;
  const std::uint64_t vector_directory_bytes = VectorCache::DirectoryBytes(header.rows);
  const std::size_t vector_bytes = VectorCache::EntryBytes(header.vectors.vector_bytes);
  if (policy == CachePolicy::kNone ||
      !Spend(bytes, GraphCache::DirectoryBytes(header.rows) +
                        (whole_vertices ? vector_directory_bytes : 0))) {
    return choice;
  }
  {
    ASSIGN_OR_RETURN(const LargeArray<std::uint32_t> ranking, RankVertices(linked, navigation));
    for (const std::uint32_t vertex : ranking) {
      if (!Spend(bytes, linked.packed_bytes[vertex] + (whole_vertices ? vector_bytes : 0)))
        return choice;
      choice.list_bytes[vertex] = linked.packed_bytes[vertex];
      choice.vectors[vertex] = whole_vertices;
    }
  }
  if (!whole_vertices && Spend(bytes, vector_directory_bytes))
    ChooseVectors(header, linked, bytes / vector_bytes, choice.vectors);
  return choice;
}

}  // namespace gorgeous
