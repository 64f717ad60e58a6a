#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/query.h"

namespace gorgeous {

// The first stage of a search that scores the code of every eligible row, and reads nothing from
// disk. It serves segments that have no graph, and filters that pass so few rows that a GraphWalk
// would cross many rejected vertices for each eligible one. Where the segment has SignCodes, those
// rule out most rows first.
class CodeScan {
 public:
  // The effort for a segment without a graph, which has no calibration. It is empty if the search
  // must be exact.
  static std::optional<Effort> EffortWithoutGraph(const SearchOptions& options);

  // Estimates whether a scan costs no more than a GraphWalk or ClusterScan of this width.
  static bool IsCheaperThanWalk(const Query& query, const Effort& effort, double width);

  // The re-rank margin for a scan's candidates, which may be narrower than for a walk's.
  static float RerankMargin(const Query& query, const Effort& effort);

  // What a scan of the query's segment costs, where scoring one whole code costs 1.
  static std::uint64_t CostOf(const Query& query);

  // How many standard deviations the exact k-th distance among so many rows may lie past the
  // estimated one.
  static float KthDistanceError(std::size_t rows, std::size_t k);

  // Prepares for a new query. The runs until the next Reset must have the same query, quantizer and
  // effort, and share what is prepared for those.
  void Reset() { has_sign_query_ = false; }

  // Returns the eligible rows with the nearest codes, nearest first. Valid until the next Run. It
  // fails only if the deadline passes.
  Result<std::span<const Candidate>> Run(const Query& query, const Effort& effort);

  // The same, but among `rows` alone, which are distinct.
  Result<std::span<const Candidate>> RunOn(const Query& query, const Effort& effort,
                                           std::span<const std::uint32_t> rows);

  // The whole codes that the last Run scored.
  std::uint32_t codes_scored() const { return codes_scored_; }

 private:
  static constexpr std::size_t kMaxPicked = 256;

  void Begin(const Query& query, const Effort& effort);
  Result<std::span<const Candidate>> End(const Query& query, WorkSlicer& slicer);
  void ScreenRows(const Query& query, WorkSlicer& slicer);
  // Notes a row whose code is to be scored, which may wait for the next ScorePicked.
  void Pick(const Query& query, std::uint32_t vertex, WorkSlicer& slicer);
  void ScorePicked(const Query& query, WorkSlicer& slicer);

  float rerank_margin_ = 0;
  float farthest_ = 0;     // No farther estimate can beat the query's bound.
  float kept_margin_ = 0;  // How far past the k-th a candidate is kept.
  CandidateQueue queue_;
  SignQuery sign_query_;
  bool has_sign_query_ = false;
  std::array<std::uint32_t, kMaxPicked> picked_{};
  std::array<float, kMaxPicked> distances_{};
  std::size_t picked_count_ = 0;
  std::uint32_t codes_scored_ = 0;
};

}  // namespace gorgeous
