#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/query.h"
#include "shard/index/search/scoring_buffer.h"
#include "shard/index/search/vertex_set.h"

namespace gorgeous {

// The first stage of a search in a segment that has a ClusterIndex. It finds the clusters whose
// means are nearest, as many as the effort's queue size, and scores their eligible rows.
//
// It reads nothing. But the blocks that the re-ranking reads hold adjacency lists, and following
// those finds candidates in the other clusters.
class ClusterScan {
 public:
  // How many candidates a scan of such a segment keeps for the re-ranking.
  static std::size_t CandidatesToKeep(const Query& query, const Effort& effort);

  // What Run costs, where scoring one code in a scan costs 1.
  static double CostOf(const Query& query, const Effort& effort, double width);

  // Scans `width` times as many clusters as the effort and the share of eligible rows call for.
  // `query` must outlive the search. It fails only if the deadline passes.
  Status Run(const Query& query, const Effort& effort, double width);

  // If those clusters held too few rows that are eligible or within the query's bound, the
  // candidates are of no use, and this returns the width to try next.
  std::optional<double> WidthToRetry() const { return width_to_retry_; }

  // Scores the neighbours of the nearest candidates whose lists are in this verified block. It
  // fails if a list is damaged.
  Status UseLists(const BlockView& block);

  // Nearest first, and all eligible. Valid until the next Run or UseLists.
  std::span<const Candidate> candidates() { return queue_.items(); }

  // Returns the codes that it has scored since the last call.
  std::uint32_t TakeCodesScored() { return std::exchange(codes_scored_, 0); }

 private:
  static constexpr std::size_t kMaxScanned = 128;

  bool MayBeHit(std::uint32_t vertex) const {
    return vertex != query_->hidden &&
           (query_->eligible == nullptr || query_->eligible->Contains(vertex));
  }
  void ChooseRetry(const Effort& effort, double width, double usual, std::size_t rows);
  void FindClusters(std::size_t count, WorkSlicer& slicer);
  void ScoreMeans(bool all);
  std::size_t Scan(const Candidate& cluster);
  Candidate* FindFollowed(std::uint32_t vertex);
  void PrefetchCodes(std::uint32_t cluster) const;

  const Query* query_ = nullptr;
  const ClusterIndex* index_ = nullptr;
  std::size_t followed_ = 0;  // Only so many of the nearest candidates are expanded.
  std::optional<double> width_to_retry_;
  std::uint32_t codes_scored_ = 0;

  CandidateQueue clusters_;  // Its "vertices" are the numbers of clusters.
  VertexSet scanned_;        // Clusters.
  CandidateQueue queue_;
  // During Run the clusters whose means are scored, and then the vertices that lists have led to.
  VertexSet seen_;
  ScoringBuffer unscored_;
  std::array<std::uint32_t, kMaxScanned> vertices_{};
  std::array<float, kMaxScanned> scores_{};
};

}  // namespace gorgeous
