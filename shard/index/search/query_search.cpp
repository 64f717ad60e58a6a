// A search's life and its reads. The two stages are in walk.cpp and rerank.cpp.

#include "shard/index/search/query_search.h"

#include <algorithm>

#include "common/vector/distance.h"

namespace gorgeous {
namespace {

// A walk that sets its own depth stays within this factor of the typical one.
constexpr std::size_t kDepthSpread = 3;

}  // namespace

void QuerySearch::Start(const SegmentData& segment, std::span<const float> query,
                        const SearchOptions& options, const Effort& effort, std::uint32_t hidden) {
  const SegmentHeader& header = segment.header;
  segment_ = &segment;
  options_ = &options;
  effort_ = effort;
  k_ = options.k;
  frontier_.Reset(segment.codes.data(), segment.quantizer->code_bytes());
  estimates_ = options.estimate_distances && !segment.ids.empty();
  walking_ = true;
  status_ = {};
  result_ = {};

  admitted_ = options.admitted.get();
  hidden_ = hidden;
  bound_ = HUGE_VALF;
  uncached_share_ =
      1 - static_cast<double>(segment.graph_cache.nodes()) / static_cast<double>(header.rows);

  query_.assign(query.begin(), query.end());
  Normalise(header.metric, query_);
  query_norm_ = std::sqrt(SquaredNorm(query_));
  estimate_bias_ =
      segment.estimate_error.bias * EstimateError::BiasUnit(header.metric, query_norm_);
  segment.quantizer->Prepare(query_, prepared_);
  widened_.resize(query_.size());

  resolved_.Reset(std::min<std::uint64_t>(header.rows, k_ * header.vectors.nodes_per_block));
  if (hidden != kNoNode) resolved_.Insert(hidden);
  exact_.Reset(k_ + 1);  // One more tells how near the k-th is to losing its place.

  SwapSpareSet();
  if (admitted_ == nullptr) return StartWalk(1);
  StartFiltered(static_cast<double>(header.rows) / std::max(admitted_->count(), 1U));
}

void QuerySearch::StartWalk(double width) {
  const SegmentHeader& header = segment_->header;
  const auto widen = [width](std::size_t count) {
    return static_cast<std::size_t>(std::llround(static_cast<double>(count) * width));
  };
  width_ = width;
  walk_k_ = widen(k_);
  const std::size_t depth = widen(effort_.queue_size);
  const bool adaptive = effort_.reach > 0 && options_->tuning.rerank_ratio == 0;
  least_depth_ = adaptive ? std::max(std::min(walk_k_, depth), depth / kDepthSpread) : depth;
  most_depth_ = depth * (adaptive ? kDepthSpread : 1);
  // Candidates past the walk's depth are never expanded, but may be worth re-ranking.
  least_candidates_ = std::max(least_depth_, widen(k_ + k_ / 2 + 4));

  Navigate();
  queue_.Reset(std::min<std::uint64_t>(std::max(most_depth_, least_candidates_), header.rows));
  met_.Reset(std::min<std::uint64_t>(header.rows, depth * header.degree * 3 / 4));
  if (hidden_ != kNoNode) met_.Insert(hidden_);
  for (const std::uint32_t entry : entries_) Meet(entry);
}

// The set of met nodes is a walk's largest state, and idle while it re-ranks. Passing it on to the
// thread's next walk keeps one in the CPU's cache instead of one for each query under way.
void QuerySearch::SwapSpareSet() {
  thread_local NodeSet spare;
  std::swap(met_, spare);
}

bool QuerySearch::Advance(std::vector<BlockRequest>& requests) {
  requests_ = &requests;
  if (walking_ && status_.ok()) Walk();
  if (!walking_ && status_.ok() && outstanding_.empty()) Rerank();
  return outstanding_.empty();
}

void QuerySearch::Request(const BlockRequest& request) {
  const auto same_block = [&](const BlockRequest& other) {
    return other.block() == request.block();
  };
  if (UsesWholeBlocks() && std::ranges::any_of(outstanding_, same_block)) return;
  outstanding_.push_back(request);
  requests_->push_back(request);
  result_.pages_read += request.region->block_pages;
}

void QuerySearch::Settle(const BlockRequest& request) {
  outstanding_.erase(std::ranges::find(outstanding_, request.node, &BlockRequest::node));
}

void QuerySearch::Deliver(const BlockRequest& request, const std::byte* bytes) {
  Settle(request);
  const BlockView block(segment_->header, *request.region, request.block(), bytes);
  Fail(block.Verify());
  if (!status_.ok()) return;
  for (std::uint32_t slot = 0; request.region->vector_bytes > 0 && slot < block.nodes(); ++slot) {
    const std::uint32_t node = block.first_node() + slot;
    if (UsesWholeBlocks() || node == request.node)
      UseVector(node, block.id(slot), block.vector(slot));
  }
  if (walking_) UseLists(request, block);
}

void QuerySearch::Fail(Status error) {
  if (status_.ok()) status_ = std::move(error);
}

void QuerySearch::Abandon(const BlockRequest& request, Status error) {
  Settle(request);
  Fail(std::move(error));
}

Result<QueryResult> QuerySearch::Finish() {
  if (!status_.ok()) return status_.In(segment_->file.path());
  if (estimates_) {
    const float least = segment_->header.metric == Metric::kInnerProduct ? -HUGE_VALF : 0;
    for (const Ranked& ranked : std::span(ranking_).first(std::min(k_, ranking_.size()))) {
      if (ranked.unread_node == kNoNode) continue;
      exact_.Offer({segment_->ids[ranked.unread_node], std::max(least, ranked.distance)});
      result_.estimated = true;
    }
  }
  result_.hits = exact_.Sorted(k_);
  return std::move(result_);
}

}  // namespace gorgeous
