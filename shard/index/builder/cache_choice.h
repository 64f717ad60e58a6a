#pragma once

#include <vector>

#include "shard/index/builder/linked_rows.h"
#include "shard/index/format/header.h"

namespace gorgeous {

// Which nodes' lists and vectors stay in memory.
struct CacheChoice {
  LargeArray<std::uint8_t> list_bytes;  // By node; 0 where the list is not cached.
  std::vector<bool> vectors;            // By node.
};

// Fills `bytes` with what searches should need most often.
Result<CacheChoice> ChooseCaches(const SegmentHeader& header, const LinkedRows& linked,
                                 const NavigationIndex& navigation, CachePolicy policy,
                                 std::uint64_t bytes);

}  // namespace gorgeous
