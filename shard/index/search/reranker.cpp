#include "shard/index/search/reranker.h"

#include <algorithm>
#include <cmath>

#include "common/vector/distance.h"
#include "common/vector/prefetch.h"

namespace gorgeous {
namespace {

// Bounds a round, so that one query with a large k does not take the whole disk queue.
constexpr std::size_t kMaxReadsPerRound = 64;
// No error is expected to exceed this many standard deviations.
constexpr float kWidestMargin = 6;
// The margin for ExcessOf, when candidates are ranked.
constexpr float kAllowanceOfPlainCodes = 2;

}  // namespace

void Reranker::Reset(const Query& query) {
  query_ = &query;
  k_ = query.k;
  source_count_ = 0;
  const SegmentHeader& header = query.segment->header;
  Source& own = AddSource(query);
  own.reranked.Reset(std::min<std::uint64_t>(header.rows, k_ * header.vectors.vertices_per_block));
  if (query.hidden != kNoVertex) own.reranked.Insert(query.hidden);
  floats_.resize(query.values.size());
  cache_counts_ = {};
}

Reranker::Source& Reranker::AddSource(const Query& query) {
  if (source_count_ == sources_.size()) sources_.emplace_back();
  Source& source = sources_[source_count_++];
  source.query = &query;
  source.candidates = {};
  source.exact.Reset(k_ + 1);  // The runner-up tells how near the k-th is to losing its place.
  return source;
}

void Reranker::Start(std::span<const Candidate> candidates, const Effort& effort) {
  sources_[0].candidates = candidates;
  sources_[0].rerank_margin = effort.rerank_margin;
  queue_size_ = effort.queue_size;
  if (query_->trusts_error) return;
  constexpr float kStepsOfResolution = 200;
  observed_.Reset(candidates.empty() ? 0
                                     : (candidates.back().distance - candidates.front().distance) /
                                           kStepsOfResolution);
}

void Reranker::AddCompanion(const Query& query, std::span<const Candidate> candidates,
                            float rerank_margin) {
  Source& source = AddSource(query);
  source.candidates = candidates;
  source.rerank_margin = rerank_margin;
  source.reranked.Reset(std::min(k_, candidates.size()));
}

void Reranker::UseVectors(const BlockRequest& request, const BlockView& block) {
  if (request.region->vector_bytes == 0) return;
  Source& source = sources_[request.segment];
  // The search's own segment decides for its companions too, as it does in PendingReads.
  const bool whole_block = query_->segment->header.uses_whole_blocks();
  for (std::uint32_t slot = 0; slot < block.vertices(); ++slot) {
    const std::uint32_t vertex = block.first_vertex() + slot;
    if (whole_block || vertex == request.vertex) {
      UseVector(source, vertex, block.id(slot), block.vector(slot));
    }
  }
}

// Works in rounds, because exact distances move the k-th distance, and with it the margin.
void Reranker::Advance(PendingReads& reads) {
  // Companions have no vector cache.
  const auto cached_vectors = query_->segment->vector_cache.Lock();
  if (const float ratio = query_->options->tuning.rerank_ratio; ratio > 0) {
    return RerankFixedShare(ratio, reads);
  }
  const std::uint32_t first_exact = query_->estimates ? 1 : 0;
  bool progressed = true;
  while (progressed && reads.empty()) {
    UpdateRanking();
    if (!query_->trusts_error) {
      progressed = RerankByObservedError(reads);
      continue;
    }
    progressed = query_->estimates && RerankNearBoundary(reads);
    if (first_exact == source_count_) continue;
    progressed |= RerankTopK(first_exact, reads);
    // If the top k came from the cache, rank again first, since that is free. If they need the
    // disk, read the margin in the same round: waiting for them would rule out little of it.
    if (!progressed || !reads.empty()) progressed |= RerankWithinMargin(first_exact, reads);
  }
}

void Reranker::Finish(QueryResult& result) {
  if (query_->estimates) {
    const SegmentData& segment = *query_->segment;
    const float lowest = segment.header.metric == Metric::kInnerProduct ? -HUGE_VALF : 0;
    for (const Ranked& ranked : std::span(ranking_).first(std::min(k_, ranking_.size()))) {
      if (ranked.unread_vertex == kNoVertex) continue;
      sources_[0].exact.Offer({segment.ids[ranked.unread_vertex], std::max(lowest, ranked.distance),
                               ranked.unread_vertex});
      result.estimated = true;
    }
  }
  if (source_count_ == 1) {
    result.hits = sources_[0].exact.Sorted(k_);
  } else {
    MergeHits(result);
  }
  result.vector_cache = cache_counts_;
}

void Reranker::MergeHits(QueryResult& result) {
  std::vector<std::pair<Hit, std::uint8_t>> hits;
  hits.reserve(2 * k_);
  for (std::size_t i = 0; i < source_count_; ++i) {
    for (const Hit& hit : sources_[i].exact.unsorted()) hits.emplace_back(hit, i);
  }
  std::ranges::sort(hits, std::less(), [](const auto& entry) { return entry.first; });
  result.hits.reserve(k_);
  result.segment_of_hit.reserve(k_);
  for (const auto& [hit, source] : hits) {
    if (result.hits.size() >= k_ && hit.distance > result.hits.back().distance) break;
    result.hits.push_back(hit);
    result.segment_of_hit.push_back(source);
  }
}

// The paper's rule, for comparisons: re-ranks this share of the queue, and at least k candidates.
void Reranker::RerankFixedShare(float ratio, PendingReads& reads) {
  const auto count =
      std::max(k_, static_cast<std::size_t>(ratio * static_cast<float>(queue_size_)));
  for (std::uint32_t i = 0; i < source_count_; ++i) {
    const std::span<const Candidate> candidates = sources_[i].candidates;
    for (const Candidate& candidate : candidates.first(std::min(count, candidates.size()))) {
      if (!sources_[i].reranked.Contains(candidate.vertex)) Rerank({0, candidate.vertex, i}, reads);
    }
  }
  ranking_.clear();
}

// Merges the exact distances with the estimates of the candidates that have none.
void Reranker::UpdateRanking() {
  ranking_.clear();
  for (const Source& source : sources()) {
    for (const Hit& hit : source.exact.unsorted()) ranking_.push_back({hit.distance, kNoVertex, 0});
  }
  std::ranges::sort(ranking_, {}, &Ranked::distance);
  for (std::uint32_t i = 0; i < source_count_; ++i) {
    const Source& source = sources_[i];
    if (source.candidates.empty()) continue;
    const std::size_t sorted = ranking_.size();
    const float farthest = source.query->FarthestEstimate(source.rerank_margin);
    const bool is_observed = !query_->trusts_error && observed_.lacking() == 0;
    const float bias = is_observed ? observed_.bias() + ExcessOf(source, kAllowanceOfPlainCodes)
                                   : source.query->estimate_bias;
    for (const Candidate& candidate : source.candidates) {
      if (candidate.distance > farthest) break;
      if (source.reranked.Contains(candidate.vertex)) continue;
      ranking_.push_back({candidate.distance - bias, candidate.vertex, i});
    }
    if (sorted == 0 || sorted == ranking_.size()) continue;
    merged_.resize(ranking_.size());
    std::ranges::merge(std::span(ranking_).first(sorted), std::span(ranking_).subspan(sorted),
                       merged_.begin(), {}, &Ranked::distance, &Ranked::distance);
    std::swap(ranking_, merged_);
  }
}

// Reads the nearest candidates until they have shown the error, and then those that may be hits.
bool Reranker::RerankByObservedError(PendingReads& reads) {
  bool any = false;
  if (std::size_t lacking = observed_.lacking(); lacking > 0) {
    for (std::size_t i = 0; i < ranking_.size() && lacking > 0; ++i) {
      if (!Rerank(ranking_[i], reads)) continue;
      any = true;
      --lacking;
    }
    return any;
  }
  // Coarse codes leave many candidates just past any margin. So those that stay unread are chosen
  // by the hits that they are expected to hold: this many for each of the k, at a margin of 0.
  constexpr double kMissedAtNoMargin = 0.2;
  const float deviation = observed_.deviation();
  const float kth =
      std::min(query_->bound, ranking_.size() < k_ ? HUGE_VALF : ranking_[k_ - 1].distance);
  double allowed =
      kMissedAtNoMargin * static_cast<double>(k_) * 2 * ChanceBeyond(sources_[0].rerank_margin);
  // Each of several shards may leave out so much, and the others' hits make up most of the k.
  if (kth == query_->bound) allowed /= 4;
  std::size_t end = ranking_.size();
  for (; end > 0 && ranking_[end - 1].distance > kth; --end) {
    const Ranked& ranked = ranking_[end - 1];
    if (ranked.unread_vertex == kNoVertex || ranked.distance >= kth + kWidestMargin * deviation)
      continue;
    allowed -= ChanceBeyond((ranked.distance - kth) / deviation);
    if (allowed < 0) break;
  }
  for (const Ranked& ranked : std::span(ranking_).first(end)) any |= Rerank(ranked, reads);
  return any;
}

// One error is observed for all sources, but beside residual codes a companion's plain ones have
// another bias and err more. Returns by how much, counting `margin` standard deviations.
float Reranker::ExcessOf(const Source& source, float margin) const {
  if (!query_->segment->has_residual_codes() || source.candidates.empty()) return 0;
  const float distance = source.candidates.front().distance - source.query->estimate_bias;
  const float deviation = source.query->ErrorDeviation(distance) - query_->ErrorDeviation(distance);
  return source.query->estimate_bias - query_->estimate_bias + margin * std::max(0.0F, deviation);
}

void Reranker::Observe(const Source& source, std::uint32_t vertex, float distance) {
  float estimate = 0;
  source.query->ScoreCodes(std::span(&vertex, 1), &estimate);
  const std::span<const Candidate> candidates = source.candidates;
  // A block also holds rows that are no candidates, and whose errors may be of another size.
  if (!candidates.empty() && estimate <= candidates.back().distance)
    observed_.Add(estimate - ExcessOf(source, 0), distance);
}

bool Reranker::RerankTopK(std::uint32_t first_source, PendingReads& reads) {
  bool any = false;
  const std::span<const Ranked> top = std::span(ranking_).first(std::min(k_, ranking_.size()));
  for (std::size_t i = 0; i < top.size(); ++i) {
    if (top[i].source < first_source) continue;
    if (i + 1 < top.size()) Prefetch(top[i + 1]);
    any |= Rerank(top[i], reads);
  }
  return any;
}

// A cached vector is rarely in the CPU's cache, and waiting for it takes as long as its distance.
void Reranker::Prefetch(const Ranked& ranked) const {
  if (ranked.unread_vertex == kNoVertex) return;
  const SegmentData& segment = *sources_[ranked.source].query->segment;
  if (const std::byte* vector = segment.vector_cache.Find(ranked.unread_vertex).vector)
    PrefetchBytes(vector, segment.header.vectors.vector_bytes);
}

bool Reranker::RerankWithinMargin(std::uint32_t first_source, PendingReads& reads) {
  if (ranking_.size() <= k_) return false;
  const float kth = ranking_[k_ - 1].distance;
  bool any = false;
  for (std::uint32_t source = first_source; source < source_count_; ++source) {
    const Query& query = *sources_[source].query;
    const float limit =
        kth + query.ExtraBias(kth) + sources_[source].rerank_margin * query.ErrorDeviation(kth);
    for (std::size_t i = k_; i < ranking_.size() && ranking_[i].distance <= limit; ++i) {
      if (ranking_[i].source == source) any |= Rerank(ranking_[i], reads);
    }
  }
  return any;
}

// Where hits may keep their estimates, only membership of the top k matters. So this takes a few
// candidates that are within the margin of crossing its boundary, from the boundary outwards.
bool Reranker::RerankNearBoundary(PendingReads& reads) {
  if (ranking_.size() <= k_) return false;
  const float last_in = ranking_[k_ - 1].distance;
  const float first_out = ranking_[k_].distance;
  const float margin = sources_[0].rerank_margin * query_->ErrorDeviation(last_in);
  const std::size_t wanted = 1 + k_ / 10;
  std::size_t found = 0;
  for (std::size_t step = 0; step < ranking_.size() && found < wanted; ++step) {
    if (step < k_ && first_out - ranking_[k_ - 1 - step].distance <= margin) {
      found += Rerank(ranking_[k_ - 1 - step], reads) ? 1 : 0;
    }
    if (k_ + step < ranking_.size() && ranking_[k_ + step].distance - last_in <= margin) {
      found += Rerank(ranking_[k_ + step], reads) ? 1 : 0;
    }
  }
  return found > 0;
}

// Re-ranks the vertex from the vector cache, or requests its block, or leaves it for the next round
// if this one is full. Returns false, and does nothing, if its distance is exact already.
bool Reranker::Rerank(const Ranked& ranked, PendingReads& reads) {
  const std::uint32_t vertex = ranked.unread_vertex;
  if (vertex == kNoVertex) return false;
  Source& source = sources_[ranked.source];
  const SegmentData& segment = *source.query->segment;
  const VectorCache::Entry entry = segment.vector_cache.Find(vertex);
  if (entry.vector != nullptr) {
    ++cache_counts_.hits;
    UseVector(source, vertex, entry.id, entry.vector);
  } else if (reads.size() < kMaxReadsPerRound) {
    ++cache_counts_.misses;
    reads.Add({&segment.header.vectors, vertex, ranked.source});
  }
  return true;
}

// Records the vertex's exact distance, unless it is known already or the filter rejects the vertex.
void Reranker::UseVector(Source& source, std::uint32_t vertex, std::int64_t id,
                         const std::byte* vector) {
  const RowSet* eligible = source.query->eligible;
  if ((eligible != nullptr && !eligible->Contains(vertex)) || !source.reranked.Insert(vertex))
    return;
  const SegmentHeader& header = source.query->segment->header;
  const auto* values = reinterpret_cast<const float*>(vector);
  if (header.stored_type != ElementType::kFloat32) {
    ToFloats(header.stored_type, vector, floats_);
    values = floats_.data();
  }
  const float distance = Distance(header.metric, query_->values, values);
  source.exact.Offer({id, distance, vertex});
  if (!query_->trusts_error) Observe(source, vertex, distance);
}

}  // namespace gorgeous
