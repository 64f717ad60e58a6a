#include "shard/store/merge_pace.h"

#include <cmath>

namespace gorgeous::store {

bool MergePace::IsOutrun(const View& view) const {
  constexpr double kShareAllowedAtStart = 0.25;
  const bool is_installed = view.parts.empty() || !part_ids_.contains(view.parts.front().id());
  if (is_installed) return false;
  const std::uint64_t allowed = std::max(
      kPointsDuringAnyMerge, view.parts.front().live->size() / kMergedRowsPerPointMeanwhile);
  return static_cast<double>(PointsOutside(view)) >
         static_cast<double>(points_left_out_) +
             static_cast<double>(allowed) * std::lerp(kShareAllowedAtStart, 1.0, done_);
}

std::uint64_t MergePace::PointsOutside(const View& view) const {
  std::uint64_t points = view.points();
  for (const Part& part : view.parts)
    points -= part_ids_.contains(part.id()) ? part.live->count() : 0;
  return points;
}

}  // namespace gorgeous::store
