#pragma once

#include <cstdint>
#include <span>

namespace gorgeous::store {

struct SegmentSize {
  std::uint64_t rows = 0;
  std::uint64_t live_rows = 0;
  bool lacks_graph = false;  // It has no graph, though it has enough rows for one.
};

enum class MergeAim : std::uint8_t {
  kCheapWrites,    // While writes go on, it merges little.
  kShortScans,     // While searches go on too, it soon gives the small segments one graph.
  kCheapSearches,  // Once the writes have ended, it merges more.
};

// The compaction policy. Returns how many of the smallest segments to merge into one, or 0 for no
// merge. `segments` are sorted by live rows, most first.
std::size_t CountToMerge(std::span<const SegmentSize> segments, MergeAim aim);

}  // namespace gorgeous::store
