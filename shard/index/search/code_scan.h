#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/query.h"

namespace gorgeous {

// The first stage of a search that scores the code of every eligible row, and reads nothing from
// disk. It serves segments that have no graph, and filters that pass so few rows that a GraphWalk
// would cross many rejected vertices for each eligible one.
class CodeScan {
 public:
  // The effort for a segment without a graph, which has no calibration. It is empty if the search
  // must be exact.
  static std::optional<Effort> EffortWithoutGraph(const SearchOptions& options);

  // Estimates whether a scan costs no more than a GraphWalk of this width. The query needs an
  // eligible set.
  static bool IsCheaperThanWalk(const Query& query, const Effort& effort, double width);

  // The re-rank margin for a scan's candidates, which may be narrower than for a walk's.
  static float RerankMargin(const Query& query, const Effort& effort);

  // Returns the eligible rows with the nearest codes, nearest first. Valid until the next Run. It
  // fails only if the deadline passes.
  Result<std::span<const Candidate>> Run(const Query& query, const Effort& effort);

 private:
  CandidateQueue queue_;
};

}  // namespace gorgeous
