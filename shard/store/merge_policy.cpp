#include "shard/store/merge_policy.h"

namespace gorgeous::store {
namespace {

// A segment is merged with all that are smaller, when they or its dead rows have grown enough.
struct MergeThresholds {
  std::size_t least_segments;
  double smaller_share;  // The smaller segments' live rows, divided by its own.
  double dead_share;
};

// With these thresholds, a row is merged about once each time that its segment doubles.
constexpr MergeThresholds kWhileBusy{.least_segments = 4, .smaller_share = 1, .dead_share = 0.3};
constexpr MergeThresholds kWhileIdle{
    .least_segments = 2, .smaller_share = 0.125, .dead_share = 0.1};

}  // namespace

std::size_t CountToMerge(std::span<const SegmentSize> segments, bool idle) {
  const MergeThresholds& due = idle ? kWhileIdle : kWhileBusy;
  std::size_t chosen = 0;
  double smaller_rows = 0;
  for (std::size_t count = 1; count <= segments.size(); ++count) {
    const SegmentSize& segment = segments[segments.size() - count];
    const auto rows = static_cast<double>(segment.rows);
    const auto live = static_cast<double>(segment.live_rows);
    if ((count >= due.least_segments && smaller_rows >= due.smaller_share * live) ||
        rows - live > due.dead_share * rows) {
      chosen = count;
    }
    smaller_rows += live;
  }
  return chosen;
}

}  // namespace gorgeous::store
