#pragma once

#include <cstdint>

#include "shard/index/builder/build_context.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// Overlapping parts whose graphs are built one at a time. Each row has a home, and is a guest in
// the next nearest part; the edges that it gets there tie the parts together.
struct Partition {
  static constexpr std::uint16_t kNone = 0xFFFF;

  struct Membership {
    std::uint16_t home = 0;
    std::uint16_t guest = kNone;
  };

  std::uint32_t parts = 1;
  LargeArray<Membership> rows;
};

// One part if all rows fit in `capacity`; otherwise parts of at most that many, guests included.
Result<Partition> PartitionRows(const BuildContext& context, std::uint64_t capacity,
                                const BuildStep& step);

}  // namespace gorgeous
