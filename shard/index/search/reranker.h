#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/observed_error.h"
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
  void Start(std::span<const Candidate> candidates, const Effort& effort);
  // Takes those candidates again after the first stage has added to them.
  void ReplaceCandidates(std::span<const Candidate> candidates) {
    sources_[0].candidates = candidates;
  }
  // After Start, takes those of the next companion likewise. Its hits get exact distances.
  void AddCompanion(const Query& query, std::span<const Candidate> candidates, float rerank_margin);

  // Re-ranks from the vector cache, and adds the next round of blocks to `reads`, which must be
  // empty. The re-ranking is over if it stays empty.
  void Advance(PendingReads& reads);

  // Once the re-ranking is over, sets the hits of `result`, what describes them, and
  // `vector_cache`.
  void Finish(QueryResult& result);

 private:
  // The candidates of one segment, and what is known of them.
  struct Source {
    const Query* query = nullptr;
    std::span<const Candidate> candidates;
    float rerank_margin = 0;
    VertexSet reranked;
    TopHits exact;  // The nearest of `reranked`.
  };

  // A contender for the top k. The distance is exact if `unread_vertex` is kNoVertex, and otherwise
  // that vertex's estimate.
  struct Ranked {
    float distance;
    std::uint32_t unread_vertex;
    std::uint32_t source;
  };

  std::span<Source> sources() { return std::span(sources_).first(source_count_); }
  Source& AddSource(const Query& query);
  void RerankFixedShare(float ratio, PendingReads& reads);
  void UpdateRanking();
  bool RerankByObservedError(PendingReads& reads);
  float ExcessOf(const Source& source, float margin) const;
  void Observe(const Source& source, std::uint32_t vertex, float distance);
  // Each of these re-ranks or requests a part of `ranking_`, and returns whether any of that part
  // lacked an exact distance. Sources before `first_source` are left alone.
  bool RerankTopK(std::uint32_t first_source, PendingReads& reads);
  bool RerankWithinMargin(std::uint32_t first_source, PendingReads& reads);
  bool RerankNearBoundary(PendingReads& reads);
  void Prefetch(const Ranked& ranked) const;
  bool Rerank(const Ranked& ranked, PendingReads& reads);
  void UseVector(Source& source, std::uint32_t vertex, std::int64_t id, const std::byte* vector);
  void MergeHits(QueryResult& result);

  const Query* query_ = nullptr;  // That of the first source, the search's own segment.
  std::size_t k_ = 0;
  std::uint32_t queue_size_ = 0;
  std::vector<Source> sources_;  // It keeps unused ones, for their allocations.
  std::size_t source_count_ = 0;

  std::vector<Ranked> ranking_;  // The exact hits merged with the other candidates, nearest first.
  std::vector<Ranked> merged_;   // Scratch space for that.
  std::vector<float> floats_;    // Scratch space for a vector that is stored in a narrower type.
  ObservedError observed_;       // Only for a query that does not trust the measured error.
  CacheCounts cache_counts_;
};

}  // namespace gorgeous
