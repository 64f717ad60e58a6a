#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/panel_matrix.h"
#include "common/vector/space.h"
#include "shard/index/search/top_hits.h"

namespace gorgeous {

// The exact k nearest rows of many queries, over rows that stream past.
class BruteForce {
 public:
  // `space.type` is that of the rows to come.
  BruteForce(const Space& space, std::span<const float> queries, std::size_t k);

  void Add(std::int64_t id, const std::byte* vector);

  // One sorted list a query.
  std::vector<std::vector<Hit>> Finish();

 private:
  void CompareTile();

  Space space_;
  std::vector<float> queries_;
  std::vector<float> query_norms_;  // Squared.
  PanelMatrix matrix_;
  std::vector<TopHits> nearest_;
  std::vector<float> bounds_;
  std::vector<std::int64_t> tile_ids_;
  std::vector<float> tile_;
  std::vector<float> dots_;
};

}  // namespace gorgeous
