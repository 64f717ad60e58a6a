#include "shard/store/merge_policy.h"

#include <cmath>

namespace gorgeous::store {
namespace {

// A segment is merged with all that are smaller, when they or its dead rows have grown enough.
struct MergeThresholds {
  std::size_t least_segments;
  double smaller_share;  // The smaller segments' live rows, divided by its own.
  double dead_share;
  // Each search scans the codes of segments that lack a graph, so those merge at this many rows.
  double scanned_rows;
  double largest_rows = HUGE_VAL;  // Larger segments stay out of the merge.
};

MergeThresholds ThresholdsFor(MergeAim aim) {
  if (aim == MergeAim::kCheapWrites) {
    // With these thresholds, a row is rewritten about once each time that its segment doubles.
    return {.least_segments = 4, .smaller_share = 1, .dead_share = 0.3, .scanned_rows = 32768};
  }
  if (aim == MergeAim::kShortScans) {
    // A scan of fewer rows costs about as much as a walk. The merge must end within seconds.
    return {.least_segments = 3,
            .smaller_share = 0.25,
            .dead_share = 0.3,
            .scanned_rows = 4096,
            .largest_rows = 32768};
  }
  return {.least_segments = 2, .smaller_share = 0.125, .dead_share = 0.1, .scanned_rows = 1};
}

}  // namespace

std::size_t CountToMerge(std::span<const SegmentSize> segments, MergeAim aim) {
  const MergeThresholds due = ThresholdsFor(aim);
  std::size_t chosen = 0;
  double smaller_rows = 0;
  double scanned_rows = 0;
  for (std::size_t count = 1; count <= segments.size(); ++count) {
    const SegmentSize& segment = segments[segments.size() - count];
    const auto rows = static_cast<double>(segment.rows);
    const auto live = static_cast<double>(segment.live_rows);
    if (live > due.largest_rows) break;
    if (segment.lacks_graph) scanned_rows += live;
    if ((count >= due.least_segments && smaller_rows >= due.smaller_share * live) ||
        rows - live > due.dead_share * rows ||
        (segment.lacks_graph && scanned_rows >= due.scanned_rows)) {
      chosen = count;
    }
    smaller_rows += live;
  }
  return chosen;
}

}  // namespace gorgeous::store
