#pragma once

#include <cstdint>

#include "shard/index/builder/build_context.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// Divides rows whose graph does not fit in memory into overlapping parts, whose graphs are built
// one at a time. Each row belongs to a primary part, the nearest, and to a secondary one, the next
// nearest. The edges that it gets in the secondary part connect the parts.
struct Partition {
  static constexpr std::uint16_t kNone = 0xFFFF;

  struct Membership {
    std::uint16_t primary = 0;
    std::uint16_t secondary = kNone;
  };

  std::uint32_t parts = 1;
  LargeArray<Membership> rows;
};

// Returns one part if there are at most `capacity` rows, and otherwise parts of at most that many
// members, primary and secondary together.
Result<Partition> PartitionRows(const BuildContext& context, std::uint64_t capacity,
                                const BuildStep& step);

}  // namespace gorgeous
