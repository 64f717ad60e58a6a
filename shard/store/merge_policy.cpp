#include "shard/store/merge_policy.h"

#include <algorithm>
#include <tuple>

#include "shard/index/tuning.h"

namespace gorgeous::store {
namespace {

// While writes go on, so many rows without an overlay get a graph even if searches are few.
constexpr std::uint64_t kMostRowsWithoutOverlay = 32768;
// The same if there are none. A small graph is then wasted, since a larger merge builds its own
// anew. This many rows keep a first search within a few milliseconds.
constexpr std::uint64_t kMostRowsOfBulkLoad = 524288;
// A merge for short scans leaves larger graphs alone, so that it ends within seconds.
constexpr std::uint64_t kMostRowsOfShortMerge = 131072;

// A segment is merged with all that follow it, when they or its dead rows have grown enough.
struct Thresholds {
  std::size_t least_segments;
  double later_share;  // The later segments' live rows, divided by its own.
  double dead_share;
};

// With these, a row is rewritten about once each time that its segment doubles.
constexpr Thresholds kBusy{.least_segments = 4, .later_share = 1, .dead_share = 0.3};
constexpr Thresholds kIdle{.least_segments = 2, .later_share = 0.125, .dead_share = 0.1};

std::size_t CountToMerge(std::span<const SegmentSize> segments, const Thresholds& due) {
  std::size_t chosen = 0;
  double later_rows = 0;
  for (std::size_t count = 1; count <= segments.size(); ++count) {
    const SegmentSize& segment = segments[segments.size() - count];
    const auto rows = static_cast<double>(segment.rows);
    const auto live = static_cast<double>(segment.live_rows);
    if ((count >= due.least_segments && later_rows >= due.later_share * live) ||
        rows - live > due.dead_share * rows) {
      chosen = count;
    }
    later_rows += live;
  }
  return chosen;
}

// Adds the smallest graphs to a merge of the last `count` segments, which have `rows` live rows.
// Rewriting a row costs far less than inserting one, and each graph fewer saves every search a
// walk.
std::size_t WithSmallGraphs(std::span<const SegmentSize> segments, std::size_t count,
                            std::uint64_t rows) {
  constexpr std::uint64_t kRewrittenPerInserted = 3;
  for (; count < segments.size(); ++count) {
    const std::uint64_t next = segments[segments.size() - count - 1].live_rows;
    if (next > kRewrittenPerInserted * rows || rows + next > kMostRowsOfShortMerge) break;
    rows += next;
  }
  return count;
}

}  // namespace

bool MergesLater(const SegmentSize& a, const SegmentSize& b) {
  return std::tie(a.has_graph, a.live_rows) > std::tie(b.has_graph, b.live_rows);
}

// Short merges themselves gather rows with an overlay until they are a little past the usual limit.
bool IsTooLargeForShortMerge(const SegmentSize& segment) {
  return !segment.has_graph &&
         segment.live_rows > (segment.has_overlay ? 2 : 1) * kMostRowsOfShortMerge;
}

MergePlan PlanMerge(std::span<const SegmentSize> segments, MergeAim aim) {
  const auto scanned = segments.last(std::ranges::count(segments, false, &SegmentSize::has_graph));
  std::uint64_t rows = 0;
  std::uint64_t rows_to_link = 0;
  std::uint64_t search_cost = 0;
  for (const SegmentSize& segment : scanned) {
    rows += segment.live_rows;
    if (!segment.has_overlay || IsTooLargeForShortMerge(segment)) rows_to_link += segment.live_rows;
    search_cost += segment.search_cost;
  }
  if (aim == MergeAim::kShortScans) {
    if (search_cost < kScanCostWorthAGraph) return {CountToMerge(scanned, kBusy), false};
    return {WithSmallGraphs(segments, scanned.size(), rows), true};
  }
  const bool idle = aim == MergeAim::kCheapSearches;
  const std::size_t count = CountToMerge(segments, idle ? kIdle : kBusy);
  const std::uint64_t most_while_busy =
      aim == MergeAim::kBulkLoad ? kMostRowsOfBulkLoad : kMostRowsWithoutOverlay;
  if (idle ? rows > BuildTuning().max_scanned_rows : rows_to_link > most_while_busy)
    return {std::max(count, scanned.size()), true};
  return {count, count > scanned.size()};
}

}  // namespace gorgeous::store
