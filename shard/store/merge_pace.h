#pragma once

#include <algorithm>
#include <cstdint>
#include <set>

#include "shard/store/view.h"

namespace gorgeous::store {

// Says when writers have outrun a merge of a replica's largest segment. Under steady searches they
// then wait, or a merge that is short of CPU time would leave searches ever more rows outside the
// graph. Not thread-safe.
class MergePace {
 public:
  // By the merge's end they may have written this many points, or one for so many of its rows if
  // that is more.
  static constexpr std::uint64_t kPointsDuringAnyMerge = 32768;
  static constexpr std::uint64_t kMergedRowsPerPointMeanwhile = 6;

  // For a merge that begins now, of the parts of `view` that have these ids. `part_ids` outlives
  // it.
  MergePace(const View& view, const std::set<std::int64_t>& part_ids)
      : part_ids_(part_ids), points_left_out_(PointsOutside(view)) {}

  // Notes the share of the merge's work that is done.
  void Report(double done) { done_ = std::max(done_, done); }

  bool IsOutrun(const View& view) const;

 private:
  std::uint64_t PointsOutside(const View& view) const;

  const std::set<std::int64_t>& part_ids_;
  const std::uint64_t points_left_out_;  // When the merge began.
  double done_ = 0;
};

}  // namespace gorgeous::store
