#include "shard/store/memory_fit.h"

#include <algorithm>
#include <vector>

namespace gorgeous::store {
namespace {

// A merge rewrites the whole replica, so a small excess is not worth one.
constexpr double kMostOverBudget = 1.125;

struct SegmentsMemory {
  std::uint64_t planned_bytes = 0;     // The budgets that they were built for.
  std::uint64_t fixed_bytes = 0;       // What only a merge can free.
  std::uint64_t releasable_bytes = 0;  // The cached vectors.
};

// Ids and field indexes count with all that they may grow to.
SegmentsMemory MemoryOf(const View& view) {
  SegmentsMemory total;
  for (const Part& part : view.parts) {
    const MemoryUse index = part.segment->index()->memory();
    const std::uint64_t points_bytes = part.segment->points_budget_bytes();
    total.planned_bytes += index.budget_bytes + points_bytes;
    total.fixed_bytes +=
        index.used_bytes() - index.releasable_bytes + points_bytes + part.segment->overlay_bytes();
    total.releasable_bytes += index.releasable_bytes;
  }
  return total;
}

struct CacheLimit {
  const StoredSegment* segment;
  std::uint64_t bytes;
  bool grows;
};

// Returns the caches to resize, or none if they fit and none can grow. The largest segment gets
// what the others leave, so that mostly only its cache changes.
std::vector<CacheLimit> PlanCaches(const View& view, std::uint64_t headroom_bytes) {
  const SegmentsMemory memory = MemoryOf(view);
  std::uint64_t left_bytes = view.budget_bytes();
  left_bytes -= std::min(left_bytes, memory.fixed_bytes + view.memtable->memory_bytes());
  const bool fits = memory.releasable_bytes <= left_bytes;
  if (fits) left_bytes -= std::min(left_bytes, headroom_bytes);
  std::vector<CacheLimit> limits;
  for (auto part = view.parts.rbegin(); part != view.parts.rend(); ++part) {
    const Segment& index = *part->segment->index();
    const std::uint64_t held_bytes = index.memory().releasable_bytes;
    const std::uint64_t bytes = index.VectorCacheBytesWithin(
        part->segment->damage().ok() ? left_bytes : std::min(left_bytes, held_bytes));
    left_bytes -= bytes;
    if (bytes != held_bytes) limits.push_back({part->segment.get(), bytes, bytes > held_bytes});
  }
  if (fits && std::ranges::none_of(limits, &CacheLimit::grows)) return {};
  std::ranges::sort(limits, {}, &CacheLimit::grows);  // Memory is freed before any is taken.
  return limits;
}

}  // namespace

std::uint64_t AvailableBytes(const View& view) {
  return view.budget_bytes() - std::min(view.budget_bytes(), MemoryOf(view).fixed_bytes);
}

std::uint64_t BytesBeforeMerge(const View& view) {
  const auto most_bytes =
      static_cast<std::uint64_t>(kMostOverBudget * static_cast<double>(view.budget_bytes()));
  return most_bytes - std::min(most_bytes, MemoryOf(view).fixed_bytes);
}

bool VectorCachesNeedFitting(const View& view, std::uint64_t headroom_bytes) {
  return !PlanCaches(view, headroom_bytes).empty();
}

Status FitVectorCaches(const View& view, std::uint64_t headroom_bytes) {
  for (const CacheLimit& limit : PlanCaches(view, headroom_bytes)) {
    const StoredSegment& segment = *limit.segment;
    RETURN_IF_ERROR(segment.NoteDamage(segment.index()->LimitVectorCache(limit.bytes)));
  }
  return {};
}

bool NeedsMergeToFit(const View& view) {
  const SegmentsMemory memory = MemoryOf(view);
  // No segment is built with less than the smallest codes need, whatever the budget.
  const std::uint64_t merged_bytes =
      std::max(view.budget_bytes(), view.points() * MinimumBytesPerRow(view.schema.space));
  return static_cast<double>(std::min(memory.fixed_bytes, memory.planned_bytes)) >
         kMostOverBudget * static_cast<double>(merged_bytes);
}

}  // namespace gorgeous::store
