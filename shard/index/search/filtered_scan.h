#pragma once

#include <cstdint>
#include <span>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/query.h"

namespace gorgeous {

// The first stage of a search whose filter passes few rows. A GraphWalk would cross many rejected
// vertices for each eligible one, so this scores the code of every eligible row instead. It reads
// nothing from disk. Every method needs a query with an eligible set.
class FilteredScan {
 public:
  // Estimates whether a scan costs no more than a GraphWalk of this width.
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
