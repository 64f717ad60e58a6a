#pragma once

#include <vector>

#include "shard/index/builder/linked_rows.h"
#include "shard/index/format/header.h"

namespace gorgeous {

// Which vertices' lists and vectors stay in memory.
struct CacheChoice {
  LargeArray<std::uint8_t> list_bytes;  // By vertex; 0 where the list is not cached.
  std::vector<bool> vectors;            // By vertex.
};

// Chooses the lists and vectors that searches should need most often, up to `bytes` in all.
Result<CacheChoice> ChooseCaches(const SegmentHeader& header, const LinkedRows& linked,
                                 const NavigationIndex& navigation, CachePolicy policy,
                                 std::uint64_t bytes);

}  // namespace gorgeous
