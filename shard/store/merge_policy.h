#pragma once

#include <cstdint>
#include <span>

namespace gorgeous::store {

struct SegmentSize {
  std::uint64_t rows = 0;
  std::uint64_t live_rows = 0;
};

// How many of the smallest segments to merge into one now, or 0. `segments` are sorted by live
// rows, most first. While writes go on, merges are kept cheap; once they pause, searches are.
std::size_t CountToMerge(std::span<const SegmentSize> segments, bool idle);

}  // namespace gorgeous::store
