#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/pending_reads.h"
#include "shard/index/search/query.h"
#include "shard/index/search/top_hits.h"
#include "shard/index/search/vertex_set.h"

namespace gorgeous {

// The second stage of a search: it turns candidates, whose distances are estimates, into hits.
//
// To re-rank a vertex is to compute its exact distance from its full vector, which usually costs a
// disk read. So only the best k candidates are re-ranked, and those that could displace one of
// them: the ones within the re-rank margin (see Effort) of the k-th distance.
class Reranker {
 public:
  // Prepares for a new query, which must outlive the re-ranking.
  void Reset(const Query& query);

  // Re-ranks the vertices of a verified block. It may be called before Start, so that the blocks
  // that the first stage reads need not be read again.
  void UseVectors(const BlockRequest& request, const BlockView& block);

  // Takes the first stage's candidates, nearest first, which must stay valid until Finish.
  void Start(std::span<const Candidate> candidates, const Effort& effort) {
    candidates_ = candidates;
    effort_ = effort;
  }

  // Re-ranks from the vector cache, and adds the next round of blocks to `reads`, which must be
  // empty. The re-ranking is over if it stays empty.
  void Advance(PendingReads& reads);

  // Once the re-ranking is over, sets the hits of `result`, `estimated` and `vector_cache`.
  void Finish(QueryResult& result);

 private:
  // A contender for the top k. The distance is exact if `unread_vertex` is kNoVertex, and otherwise
  // that vertex's estimate.
  struct Ranked {
    float distance;
    std::uint32_t unread_vertex;
  };

  void RerankFixedShare(float ratio, PendingReads& reads);
  void UpdateRanking();
  // Each of these re-ranks or requests a part of `ranking_`, and returns whether any of that part
  // lacked an exact distance.
  bool RerankTopK(PendingReads& reads);
  bool RerankWithinMargin(PendingReads& reads);
  bool RerankNearBoundary(PendingReads& reads);
  bool Rerank(std::uint32_t vertex, PendingReads& reads);
  void UseVector(std::uint32_t vertex, std::int64_t id, const std::byte* vector);

  const Query* query_ = nullptr;
  const SegmentData* segment_ = nullptr;
  std::size_t k_ = 0;
  Effort effort_;
  std::span<const Candidate> candidates_;

  VertexSet reranked_;
  TopHits exact_;                // The nearest of `reranked_`.
  std::vector<Ranked> ranking_;  // `exact_` merged with the other candidates, nearest first.
  std::vector<float> floats_;    // Scratch space for a vector that is stored in a narrower type.
  CacheCounts cache_counts_;
};

}  // namespace gorgeous
