#pragma once

#include <cstdint>
#include <span>

namespace gorgeous::store {

struct SegmentSize {
  std::uint64_t rows = 0;
  std::uint64_t live_rows = 0;
  bool lacks_graph = false;  // It has no graph, though it has enough rows for one.
};

// The compaction policy. Returns how many of the smallest segments to merge into one, or 0 for no
// merge. `segments` are sorted by live rows, most first. While writes go on it merges little, to
// keep writes cheap. Once the replica is `idle` it merges more, to keep searches cheap.
std::size_t CountToMerge(std::span<const SegmentSize> segments, bool idle);

}  // namespace gorgeous::store
