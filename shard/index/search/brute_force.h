#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/panel_matrix.h"
#include "common/vector/space.h"
#include "shard/index/search/top_hits.h"

namespace gorgeous {

// Finds the exact k nearest rows of many queries in one pass over the rows, which need not fit in
// memory. For one thread at a time.
class BruteForce {
 public:
  // `queries` is [n][dimension], and is copied. `space.type` is the element type of the rows.
  BruteForce(const Space& space, std::span<const float> queries, std::size_t k);

  // Compares one row with every query. `vector` may be reused after the call. Its hits
  // carry `id` and `vertex`.
  void Add(std::int64_t id, const std::byte* vector, std::uint32_t vertex = 0);

  // Returns each query's hits, nearest first. Call it once, after the last Add.
  std::vector<std::vector<Hit>> Finish();

 private:
  void CompareTile();

  Space space_;
  std::vector<float> queries_;
  std::vector<float> query_norms_;  // Squared.
  PanelMatrix matrix_;
  std::vector<TopHits> nearest_;
  std::vector<float> bounds_;  // Each query's k-th distance so far.
  // Rows are collected into a tile, so that one matrix product compares several with all queries.
  std::vector<Hit> tile_rows_;  // Without distances.
  std::vector<float> tile_;
  std::vector<float> dots_;
};

}  // namespace gorgeous
