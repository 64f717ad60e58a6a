#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/search/code_scan.h"
#include "shard/index/search/vertex_set.h"

namespace gorgeous {

// The first stage of a search for the companions of its segment. It runs once that segment's own
// candidates are known, and finds the companions' rows that might beat those: through an Overlay
// where there is one that meets the target recall, and otherwise by a scan.
class CompanionScan {
 public:
  struct Found {
    Query query;
    std::vector<Candidate> candidates;  // Nearest first.
  };

  // Prepares for a new query. It and the companions must outlive the search.
  void Reset(const Query& query, std::span<const Companion> companions);
  // Clears Query::trusts_error for every companion.
  void DistrustError();

  // The companions' rows that may be hits.
  std::uint64_t eligible_rows() const;

  // Chooses the overlays to use after a walk of this effort and width. Returns how many of its
  // nearest vertices the walk must list for them.
  std::size_t PlanForWalk(const Effort& effort, double width);

  // `own` are the candidates of the search's own segment. `nearest` is what its walk has listed, or
  // empty if it was scanned. It fails only if the deadline passes.
  Status Run(std::span<const Candidate> own, std::span<const std::uint32_t> nearest);

  // One for each companion. Valid from Run until the next Reset.
  std::span<const Found> found() const { return std::span(found_).first(companions_.size()); }
  // The k-th lowest estimate among those and `own`, or infinity if there are fewer.
  float KthEstimate(std::span<const Candidate> own) const;
  // The candidates among those whose estimate is at most `distance`.
  std::size_t CountWithin(float distance) const;
  float rerank_margin() const { return effort_.rerank_margin; }
  std::uint32_t codes_scored() const { return codes_scored_; }

 private:
  const Query* query_ = nullptr;
  std::span<const Companion> companions_;
  Effort effort_;
  std::vector<std::size_t> depths_;  // The vertices to look up in each overlay, or 0 to scan.
  std::vector<Found> found_;
  std::uint32_t codes_scored_ = 0;
  CodeScan scan_;
  std::vector<std::uint32_t> rows_;
  VertexSet distinct_rows_;
};

}  // namespace gorgeous
