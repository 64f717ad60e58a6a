#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/pending_reads.h"
#include "shard/index/search/query.h"
#include "shard/index/search/scoring_buffer.h"
#include "shard/index/search/vertex_set.h"

namespace gorgeous {

// The first stage of a search: it finds the candidates, the vertices whose codes are nearest to the
// query, by best-first search over the graph.
//
// To expand a candidate is to score its neighbours and offer them to the queue. The walk ends when
// the nearest candidates, as many as its depth, have all been expanded. Adjacency lists come from
// the graph cache where possible, and otherwise from blocks that the walk requests.
class GraphWalk {
 public:
  // A walk of this depth is for a query that the graph serves badly, and may be caught in one
  // cluster. So it also starts from vertices all over the segment.
  static constexpr std::size_t kDeepWalk = 192;

  // Prepares for a new query, which must outlive the walk, and clears the status and the counters.
  void Reset(const Query& query);

  // Begins a walk that looks for `width` times k vertices. A filter needs a width above 1: if it
  // passes 10% of the rows, the walk keeps ten times as many candidates. It will also list
  // up to `listed` vertices in nearest().
  void Start(const Effort& effort, double width, std::size_t listed = 0);

  // Expands candidates until the rest need lists from disk, and adds those blocks to `reads`. The
  // walk is over if that leaves `reads` empty and the status is OK.
  void Advance(PendingReads& reads);

  // Expands the vertex that a verified block was read for, then every other candidate whose list is
  // in that block.
  void UseLists(const BlockRequest& request, const BlockView& block);

  // Ends a walk that is over, leaving only eligible vertices in candidates().
  void Finish();

  // After Finish, the estimated distance up to which the walk counts as having found the vertices.
  float reach() const { return reach_; }
  // If fewer than k eligible rows lie within reach, the candidates are of no use, and this returns
  // the width to try next. `elsewhere` are such rows of other segments.
  std::optional<double> WidthToRetry(std::size_t elsewhere) const;

  // Nearest first. Valid from Finish until the next Start.
  std::span<const Candidate> candidates() { return queue_.items(); }
  // The nearest vertices that it has scored, whether eligible or not. Valid likewise.
  std::span<const std::uint32_t> nearest() const { return nearest_; }

  // The first corruption that the walk has found.
  const Status& status() const { return status_; }
  std::uint32_t codes_scored() const { return codes_scored_; }
  CacheCounts cache_counts() const { return cache_counts_; }

 private:
  void SwapWithSpareSet();
  void FindEntryVertices();
  void DiscoverEvenly(std::size_t count);
  std::size_t Depth();
  void ExpandCachedCandidates();
  void RequestLists(PendingReads& reads);
  void Expand(std::uint32_t vertex, PackedList list);
  void Discover(std::uint32_t vertex);
  void ScoreDiscovered(bool all);
  void Fail(Status error);

  const Query* query_ = nullptr;
  const SegmentData* segment_ = nullptr;
  Effort effort_;

  double width_ = 1;
  std::size_t widened_k_ = 0;
  // The range within which Depth() may move.
  std::size_t min_depth_ = 0;
  std::size_t max_depth_ = 0;
  std::size_t min_candidates_ = 0;  // The queue is never trimmed to fewer.
  std::size_t listed_ = 0;
  float reach_ = 0;
  std::size_t within_reach_ = 0;  // The eligible vertices.

  std::vector<std::uint32_t> nearest_;
  std::vector<std::uint32_t> entry_vertices_;
  CandidateQueue queue_;
  VertexSet seen_;  // The vertices that are scored, or wait in `unscored_`.
  ScoringBuffer unscored_;

  Status status_;
  std::uint32_t codes_scored_ = 0;
  CacheCounts cache_counts_;
};

}  // namespace gorgeous
