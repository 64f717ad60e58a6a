#include "shard/index/search/reranker.h"

#include <algorithm>
#include <cmath>

#include "common/vector/distance.h"

namespace gorgeous {
namespace {

// Bounds a round, so that one query with a large k does not take the whole disk queue.
constexpr std::size_t kMaxReadsPerRound = 64;

}  // namespace

void Reranker::Reset(const Query& query) {
  query_ = &query;
  segment_ = query.segment;
  const SegmentHeader& header = segment_->header;
  k_ = query.k;
  reranked_.Reset(std::min<std::uint64_t>(header.rows, k_ * header.vectors.vertices_per_block));
  if (query.hidden != kNoVertex) reranked_.Insert(query.hidden);
  exact_.Reset(k_ + 1);  // The runner-up tells how near the k-th is to losing its place.
  floats_.resize(query.values.size());
  cache_counts_ = {};
}

void Reranker::UseVectors(const BlockRequest& request, const BlockView& block) {
  if (request.region->vector_bytes == 0) return;
  const bool whole_block = segment_->header.uses_whole_blocks();
  for (std::uint32_t slot = 0; slot < block.vertices(); ++slot) {
    const std::uint32_t vertex = block.first_vertex() + slot;
    if (whole_block || vertex == request.vertex) {
      UseVector(vertex, block.id(slot), block.vector(slot));
    }
  }
}

// Works in rounds, because exact distances move the k-th distance, and with it the margin.
void Reranker::Advance(PendingReads& reads) {
  const auto cached_vectors = segment_->vector_cache.Lock();
  if (const float ratio = query_->options->tuning.rerank_ratio; ratio > 0) {
    return RerankFixedShare(ratio, reads);
  }
  bool progressed = true;
  while (progressed && reads.empty()) {
    UpdateRanking();
    if (query_->estimates) {
      progressed = RerankNearBoundary(reads);
      continue;
    }
    progressed = RerankTopK(reads);
    // If the top k came from the cache, rank again first, since that is free. If they need the
    // disk, read the margin in the same round: waiting for them would rule out little of it.
    if (!progressed || !reads.empty()) progressed |= RerankWithinMargin(reads);
  }
}

void Reranker::Finish(QueryResult& result) {
  if (query_->estimates) {
    const float lowest = segment_->header.metric == Metric::kInnerProduct ? -HUGE_VALF : 0;
    for (const Ranked& ranked : std::span(ranking_).first(std::min(k_, ranking_.size()))) {
      if (ranked.unread_vertex == kNoVertex) continue;
      exact_.Offer({segment_->ids[ranked.unread_vertex], std::max(lowest, ranked.distance),
                    ranked.unread_vertex});
      result.estimated = true;
    }
  }
  result.hits = exact_.Sorted(k_);
  result.vector_cache = cache_counts_;
}

// The paper's rule, for comparisons: re-ranks this share of the queue, and at least k candidates.
void Reranker::RerankFixedShare(float ratio, PendingReads& reads) {
  const auto count =
      std::max(k_, static_cast<std::size_t>(ratio * static_cast<float>(effort_.queue_size)));
  for (const Candidate& candidate : candidates_.first(std::min(count, candidates_.size()))) {
    if (!reranked_.Contains(candidate.vertex)) Rerank(candidate.vertex, reads);
  }
  ranking_.clear();
}

// Merges the exact distances with the estimates of the candidates that have none.
void Reranker::UpdateRanking() {
  ranking_.clear();
  for (const Hit& hit : exact_.unsorted()) ranking_.push_back({hit.distance, kNoVertex});
  std::ranges::sort(ranking_, {}, &Ranked::distance);
  const std::size_t exact = ranking_.size();
  const float farthest = query_->FarthestEstimate(effort_.rerank_margin);
  for (const Candidate& candidate : candidates_) {
    if (candidate.distance > farthest) break;
    if (reranked_.Contains(candidate.vertex)) continue;
    ranking_.push_back({candidate.distance - query_->estimate_bias, candidate.vertex});
  }
  std::ranges::inplace_merge(ranking_, ranking_.begin() + exact, {}, &Ranked::distance);
}

bool Reranker::RerankTopK(PendingReads& reads) {
  bool any = false;
  for (std::size_t i = 0; i < std::min(k_, ranking_.size()); ++i) {
    any |= Rerank(ranking_[i].unread_vertex, reads);
  }
  return any;
}

bool Reranker::RerankWithinMargin(PendingReads& reads) {
  if (ranking_.size() <= k_) return false;
  const float kth = ranking_[k_ - 1].distance;
  const float limit = kth + effort_.rerank_margin * query_->ErrorDeviation(kth);
  bool any = false;
  for (std::size_t i = k_; i < ranking_.size() && ranking_[i].distance <= limit; ++i) {
    any |= Rerank(ranking_[i].unread_vertex, reads);
  }
  return any;
}

// Where hits may keep their estimates, only membership of the top k matters. So this takes a few
// candidates that are within the margin of crossing its boundary, from the boundary outwards.
bool Reranker::RerankNearBoundary(PendingReads& reads) {
  if (ranking_.size() <= k_) return false;
  const float last_in = ranking_[k_ - 1].distance;
  const float first_out = ranking_[k_].distance;
  const float margin = effort_.rerank_margin * query_->ErrorDeviation(last_in);
  const std::size_t wanted = 1 + k_ / 10;
  std::size_t found = 0;
  for (std::size_t step = 0; step < ranking_.size() && found < wanted; ++step) {
    if (step < k_ && first_out - ranking_[k_ - 1 - step].distance <= margin) {
      found += Rerank(ranking_[k_ - 1 - step].unread_vertex, reads) ? 1 : 0;
    }
    if (k_ + step < ranking_.size() && ranking_[k_ + step].distance - last_in <= margin) {
      found += Rerank(ranking_[k_ + step].unread_vertex, reads) ? 1 : 0;
    }
  }
  return found > 0;
}

// Re-ranks the vertex from the vector cache, or requests its block, or leaves it for the next round
// if this one is full. Returns false, and does nothing, for kNoVertex.
bool Reranker::Rerank(std::uint32_t vertex, PendingReads& reads) {
  if (vertex == kNoVertex) return false;
  const VectorCache::Entry entry = segment_->vector_cache.Find(vertex);
  if (entry.vector != nullptr) {
    ++cache_counts_.hits;
    UseVector(vertex, entry.id, entry.vector);
  } else if (reads.size() < kMaxReadsPerRound) {
    ++cache_counts_.misses;
    reads.Add({&segment_->header.vectors, vertex});
  }
  return true;
}

// Records the vertex's exact distance, unless it is known already or the filter rejects the vertex.
void Reranker::UseVector(std::uint32_t vertex, std::int64_t id, const std::byte* vector) {
  const RowSet* eligible = query_->eligible;
  if ((eligible != nullptr && !eligible->Contains(vertex)) || !reranked_.Insert(vertex)) return;
  const SegmentHeader& header = segment_->header;
  const auto* values = reinterpret_cast<const float*>(vector);
  if (header.stored_type != ElementType::kFloat32) {
    ToFloats(header.stored_type, vector, floats_);
    values = floats_.data();
  }
  exact_.Offer({id, Distance(header.metric, query_->values, values), vertex});
}

}  // namespace gorgeous
