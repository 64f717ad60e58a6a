#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "common/vector/prefetch.h"

namespace gorgeous {

// The rows that a SIMD kernel works on together, and those that it fetches meanwhile. They share
// each load of the query, and hide each other's latency.
struct RowGroup {
  static constexpr std::size_t kRows = 4;

  // A group that runs past the last pick repeats that pick.
  [[gnu::always_inline]] RowGroup(const std::uint8_t* table, std::size_t stride, Picks picks,
                                  std::size_t first) {
    for (std::size_t g = 0; g < kRows; ++g) {
      places[g] = std::min(first + g, picks.count - 1);
      rows[g] = table + picks.rows[places[g]] * stride;
      ahead[g] = table + picks.Ahead(places[g]) * stride;
      __builtin_prefetch(ahead[g] + stride - 1);
    }
  }

  std::size_t places[kRows];
  const std::uint8_t* rows[kRows];
  const std::uint8_t* ahead[kRows];
};

}  // namespace gorgeous
