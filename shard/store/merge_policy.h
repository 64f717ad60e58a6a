#pragma once

#include <cstdint>
#include <span>

namespace gorgeous::store {

// Once the segments without a graph cost a search this much together, they get one. Fewer codes
// than this cost about as much as a walk.
inline constexpr std::uint64_t kScanCostWorthAGraph = 4096;

struct SegmentSize {
  std::uint64_t rows = 0;
  std::uint64_t live_rows = 0;
  bool has_graph = true;
  // The next two are for a segment without a graph. Scoring one whole code costs 1.
  bool has_overlay = false;
  std::uint64_t search_cost = 0;
};

enum class MergeAim : std::uint8_t {
  kBulkLoad,       // While writes go on and nothing searches, it also puts off graphs.
  kCheapWrites,    // While writes go on, it merges little.
  kShortScans,     // While searches go on too, it keeps the segments that they scan few and small.
  kCheapSearches,  // Once the writes have ended, it merges more.
};

struct MergePlan {
  std::size_t count = 0;  // Of the last segments. 0 for no merge.
  // If false, their rows and codes are only copied into one segment, at a tenth of the cost.
  bool makes_graph = false;

  bool operator==(const MergePlan&) const = default;
};

// The order in which PlanMerge takes segments: those with a graph first, and then by live rows,
// most first.
bool MergesLater(const SegmentSize& a, const SegmentSize& b);

// Whether a segment without a graph is so large that only a long merge may take it. The caller of
// PlanMerge leaves such segments out for kShortScans.
bool IsTooLargeForShortMerge(const SegmentSize& segment);

// The compaction policy: which segments to merge into one. They are sorted by MergesLater.
MergePlan PlanMerge(std::span<const SegmentSize> segments, MergeAim aim);

}  // namespace gorgeous::store
