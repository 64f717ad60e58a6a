// The second stage of a search: exact distances, for as few candidates as the result needs.

#include <algorithm>

#include "common/vector/distance.h"
#include "shard/index/search/query_search.h"

namespace gorgeous {
namespace {

// Bounds a round, so that one query with a large k does not take the whole disk queue.
constexpr std::size_t kMaxOutstanding = 64;
// A bound comes from outside the segment, so its calibration does not cover what a bound loses.
constexpr float kLeastDoubtAtBound = 2.5F;

}  // namespace

// Each round of reads moves the k-th distance, which may settle other candidates unread.
void QuerySearch::Rerank() {
  if (const float ratio = options_->tuning.rerank_ratio; ratio > 0) {
    const std::span<Candidate> candidates = queue_.items();
    const auto count =
        std::max(k_, static_cast<std::size_t>(ratio * static_cast<float>(effort_.queue_size)));
    for (const Candidate& candidate : candidates.first(std::min(count, candidates.size()))) {
      if (!resolved_.Contains(candidate.node)) Resolve(candidate.node);
    }
    ranking_.clear();
    return;
  }
  bool progressed = true;
  while (progressed && outstanding_.empty()) {
    RankCandidates();
    progressed = estimates_ ? ResolveBoundary() : ResolveTopK();
    // The doubtful join a round that waits for the disk anyway: few of them would be settled by it.
    if (!estimates_ && (!progressed || !outstanding_.empty())) progressed |= ResolveDoubtful();
  }
}

// Merges the exact distances with the estimates of the candidates that have none.
void QuerySearch::RankCandidates() {
  ranking_.clear();
  for (const Hit& hit : exact_.unsorted()) ranking_.push_back({hit.distance, kNoNode});
  std::ranges::sort(ranking_, {}, &Ranked::distance);
  const std::size_t exact = ranking_.size();
  const float farthest = std::isinf(bound_)
                             ? bound_
                             : bound_ + estimate_bias_ +
                                   std::max(effort_.doubt, kLeastDoubtAtBound) * Deviation(bound_);
  for (const Candidate& candidate : queue_.items()) {
    if (candidate.distance > farthest) break;
    if (resolved_.Contains(candidate.node)) continue;
    ranking_.push_back({candidate.distance - estimate_bias_, candidate.node});
  }
  std::ranges::inplace_merge(ranking_, ranking_.begin() + exact, {}, &Ranked::distance);
}

// These three return whether they found anything to resolve.

bool QuerySearch::ResolveTopK() {
  bool any = false;
  for (std::size_t i = 0; i < std::min(k_, ranking_.size()); ++i)
    any |= Resolve(ranking_[i].unread_node);
  return any;
}

bool QuerySearch::ResolveDoubtful() {
  if (ranking_.size() <= k_) return false;
  const float kth = ranking_[k_ - 1].distance;
  const float limit = kth + effort_.doubt * Deviation(kth);
  bool any = false;
  for (std::size_t i = k_; i < ranking_.size() && ranking_[i].distance <= limit; ++i) {
    any |= Resolve(ranking_[i].unread_node);
  }
  return any;
}

// With estimates allowed, works outwards from the edge of the top k, on both sides.
bool QuerySearch::ResolveBoundary() {
  if (ranking_.size() <= k_) return false;
  const float last_in = ranking_[k_ - 1].distance;
  const float first_out = ranking_[k_].distance;
  const float margin = effort_.doubt * Deviation(last_in);
  const std::size_t wanted = 1 + k_ / 10;
  std::size_t found = 0;
  for (std::size_t step = 0; step < ranking_.size() && found < wanted; ++step) {
    if (step < k_ && first_out - ranking_[k_ - 1 - step].distance <= margin) {
      found += Resolve(ranking_[k_ - 1 - step].unread_node) ? 1 : 0;
    }
    if (k_ + step < ranking_.size() && ranking_[k_ + step].distance - last_in <= margin) {
      found += Resolve(ranking_[k_ + step].unread_node) ? 1 : 0;
    }
  }
  return found > 0;
}

// Of the quantizer's error, near `distance`.
float QuerySearch::Deviation(float distance) const {
  return segment_->estimate_error.deviation *
         segment_->estimate_error.DeviationUnit(segment_->header.metric, query_norm_,
                                                distance + estimate_bias_);
}

// Gets a node's exact distance from the cache, or asks for its block. False for kNoNode.
bool QuerySearch::Resolve(std::uint32_t node) {
  if (node == kNoNode) return false;
  if (const VectorCache::Entry entry = segment_->vector_cache.Find(node); entry.vector != nullptr) {
    ++result_.vector_cache.hits;
    UseVector(node, entry.id, entry.vector);
  } else if (outstanding_.size() < kMaxOutstanding) {
    ++result_.vector_cache.misses;
    Request({&segment_->header.vectors, node});
  }
  return true;
}

void QuerySearch::UseVector(std::uint32_t node, std::int64_t id, const std::byte* vector) {
  if ((admitted_ != nullptr && !admitted_->Contains(node)) || !resolved_.Insert(node)) return;
  const SegmentHeader& header = segment_->header;
  const auto* values = reinterpret_cast<const float*>(vector);
  if (header.stored_type != ElementType::kFloat32) {
    ToFloats(header.stored_type, vector, widened_);
    values = widened_.data();
  }
  exact_.Offer({id, Distance(header.metric, query_, values)});
}

}  // namespace gorgeous
