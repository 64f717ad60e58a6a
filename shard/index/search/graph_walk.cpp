#include "shard/index/search/graph_walk.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gorgeous {
namespace {

constexpr std::size_t kNavigationQueueSize = 4;
// A walk that sets its own depth stays within this factor of the effort's queue size.
constexpr std::size_t kDepthSpread = 3;
// A deep walk scores this many evenly spaced vertices for each place in its queue.
constexpr std::size_t kStartsPerQueuePlace = 4;
// For the WorkSlicer. A long queue adds to it, since each new candidate is sorted in.
constexpr std::size_t kStepsPerExpansion = 128;

}  // namespace

void GraphWalk::Reset(const Query& query) {
  query_ = &query;
  segment_ = query.segment;
  unscored_.Reset(segment_->codes.data(), segment_->quantizer->code_bytes());
  status_ = {};
  codes_scored_ = 0;
  cache_counts_ = {};
}

void GraphWalk::Start(const Effort& effort, double width, std::size_t listed) {
  effort_ = effort;
  const SegmentHeader& header = segment_->header;
  const std::size_t k = query_->k;
  const auto widen = [width](std::size_t count) {
    return static_cast<std::size_t>(std::llround(static_cast<double>(count) * width));
  };
  width_ = width;
  widened_k_ = widen(k);
  const std::size_t depth = widen(effort_.queue_size);
  const bool adaptive = effort_.termination_slack > 0 && query_->options->tuning.rerank_ratio == 0;
  min_depth_ = adaptive ? std::max(std::min(widened_k_, depth), depth / kDepthSpread) : depth;
  max_depth_ = depth * (adaptive ? kDepthSpread : 1);
  // Candidates past the walk's depth are never expanded, but may be worth re-ranking.
  min_candidates_ = std::max({min_depth_, widen(k + k / 2 + 4), listed});
  listed_ = listed;

  SwapWithSpareSet();
  FindEntryVertices();
  queue_.Reset(std::min<std::uint64_t>(std::max(max_depth_, min_candidates_), header.rows));
  seen_.Reset(std::min<std::uint64_t>(header.rows, depth * header.degree * 3 / 4), header.rows);
  if (query_->hidden != kNoVertex) seen_.Insert(query_->hidden);
  for (const std::uint32_t entry : entry_vertices_) Discover(entry);
  if (effort_.queue_size < kDeepWalk || query_->options->tuning.rerank_ratio > 0) return;
  // A navigation index that has more vertices finds a familiar query's cluster at less cost.
  const std::size_t starts = kStartsPerQueuePlace * effort_.queue_size;
  if (!query_->trusts_error || starts > segment_->navigation.vertices.size())
    DiscoverEvenly(starts);
}

void GraphWalk::Advance(PendingReads& reads) {
  ExpandCachedCandidates();
  if (status_.ok() && (query_->options->tuning.prefetch || reads.empty())) RequestLists(reads);
}

void GraphWalk::UseLists(const BlockRequest& request, const BlockView& block) {
  const auto expand = [&](std::uint32_t vertex, PackedList list) {
    if (Candidate* candidate = queue_.Find(vertex)) candidate->visit = Visit::kExpanded;
    Expand(vertex, list);
    ScoreDiscovered(true);
  };
  block.ForEachList([&](std::uint32_t vertex, PackedList list) {
    if (vertex == request.vertex) expand(vertex, list);
  });
  if (!segment_->header.uses_whole_blocks()) return;
  block.ForEachList([&](std::uint32_t vertex, PackedList list) {
    if (vertex >= segment_->header.rows) {
      return Fail(Error(Code::kCorruption, "no vertex {}", vertex));
    }
    Discover(vertex);
    const Candidate* candidate = queue_.Find(vertex);
    if (candidate != nullptr && candidate->visit != Visit::kExpanded) expand(vertex, list);
  });
}

void GraphWalk::Finish() {
  SwapWithSpareSet();
  nearest_.clear();
  for (const Candidate& candidate : queue_.items().first(std::min(listed_, queue_.items().size())))
    nearest_.push_back(candidate.vertex);
  if (query_->eligible == nullptr) return;
  // The effort is calibrated for finding the nearest `widened_k_` vertices, so only those and a few
  // more count as covered. Eligible rows may lie farther out than their share suggests. That is
  // likelier if the width relies on other segments to make up the k, so such a walk covers less.
  const bool relies_on_others =
      std::llround(width_ * query_->eligible->count()) < std::int64_t(segment_->header.rows);
  const std::size_t more = relies_on_others ? widened_k_ / 4 + 1 : widened_k_ / 2 + 2;
  const std::span<const Candidate> covered =
      queue_.items().first(std::min(queue_.items().size(), widened_k_ + more));
  const auto is_eligible = [eligible = query_->eligible](const Candidate& candidate) {
    return eligible->Contains(candidate.vertex);
  };
  reach_ = covered.empty() ? -HUGE_VALF : covered.back().distance;
  within_reach_ = std::ranges::count_if(covered, is_eligible);
  queue_.KeepIf(is_eligible);
}

std::optional<double> GraphWalk::WidthToRetry(std::size_t elsewhere) const {
  const std::size_t found = within_reach_ + elsewhere;
  if (query_->eligible == nullptr || found >= query_->k) return {};
  // Nothing past the query's bound is wanted.
  if (reach_ > query_->FarthestEstimate(effort_.rerank_margin)) return {};
  const double shortfall = static_cast<double>(query_->k) / (static_cast<double>(found) + 0.5);
  return width_ * std::clamp(shortfall, 2.0, 8.0);
}

// `seen_` is a walk's largest state, and is idle while the query re-ranks. So Start borrows the
// thread's spare set and Finish returns it, which keeps one set in the CPU's cache instead of one
// for each query under way.
void GraphWalk::SwapWithSpareSet() {
  thread_local VertexSet spare;
  std::swap(seen_, spare);
}

// Searches the navigation index for the vertices to start from. Meanwhile `queue_` and `seen_` hold
// the numbers of navigation points, not of vertices.
void GraphWalk::FindEntryVertices() {
  const NavigationIndex& navigation = segment_->navigation;
  const std::size_t code_bytes = segment_->quantizer->code_bytes();
  queue_.Reset(kNavigationQueueSize);
  seen_.Reset(kNavigationQueueSize * NavigationIndex::kDegree * 2, navigation.vertices.size());
  std::array<std::uint32_t, NavigationIndex::kDegree> points{};
  std::array<std::uint32_t, NavigationIndex::kDegree> vertices{};
  std::array<float, NavigationIndex::kDegree> distances{};
  std::size_t count = 1;
  while (true) {
    count = seen_.KeepNew(std::span(points).first(count));
    for (std::size_t i = 0; i < count; ++i) {
      vertices[i] = navigation.vertices[points[i]];
      PrefetchBytes(&segment_->codes[vertices[i] * code_bytes], code_bytes);
    }
    query_->ScoreCodes(std::span(vertices).first(count), distances.data());
    codes_scored_ += count;
    for (std::size_t i = 0; i < count; ++i) queue_.Offer(distances[i], points[i]);

    Candidate* next = queue_.NextOpen(kNavigationQueueSize);
    if (next == nullptr) break;
    next->visit = Visit::kExpanded;
    std::ranges::copy(navigation.LinksOf(next->vertex), points.begin());
    count = points.size();
  }
  entry_vertices_.clear();
  for (const Candidate& point : queue_.items()) {
    entry_vertices_.push_back(navigation.vertices[point.vertex]);
  }
}

// Vertices are numbered by locality, so every cluster gets its share of these. Each is the first
// eligible one of its range, if there is one early on.
void GraphWalk::DiscoverEvenly(std::size_t count) {
  constexpr std::uint64_t kMostTried = 32;
  const std::uint64_t rows = segment_->header.rows;
  const std::uint64_t stride = std::max<std::uint64_t>(rows / count, 1);
  const RowSet* eligible = query_->eligible;
  for (std::uint64_t first = 0; first < rows; first += stride) {
    const std::uint64_t end = std::min(rows, first + std::min(stride, kMostTried));
    auto vertex = static_cast<std::uint32_t>(first);
    while (eligible != nullptr && vertex < end && !eligible->Contains(vertex)) ++vertex;
    if (vertex == end) continue;
    *unscored_.incoming() = vertex;
    unscored_.Add(1, seen_);
    ScoreDiscovered(false);
  }
  ScoreDiscovered(true);
}

// Returns how many of the nearest candidates must be expanded, given those found so far. With an
// early-termination slack, it also drops from the queue those that are too far to matter.
std::size_t GraphWalk::Depth() {
  if (queue_.items().size() < widened_k_) return widened_k_;  // There is no k-th distance yet.
  if (min_depth_ == max_depth_) return max_depth_;
  float kth = queue_.items()[widened_k_ - 1].distance;
  if (query_->options->bound_ends_walk) kth = std::min(kth, query_->bound + query_->estimate_bias);
  const float limit = kth + effort_.termination_slack * std::abs(kth);
  queue_.Trim(limit, min_candidates_);
  const std::span<Candidate> candidates = queue_.items();
  std::size_t depth = std::min(candidates.size(), max_depth_);
  while (depth > min_depth_ && candidates[depth - 1].distance > limit) --depth;
  return depth;
}

// Runs until each candidate within the depth is either expanded or known to need a read.
void GraphWalk::ExpandCachedCandidates() {
  const GraphCache& cache = segment_->graph_cache;
  WorkSlicer slicer(query_->options->deadline);
  while (true) {
    const std::size_t depth = Depth();
    if (!slicer.Continue(kStepsPerExpansion + depth / 4)) return Fail(slicer.status());
    Candidate* next = queue_.NextOpen(depth);
    if (next == nullptr && unscored_.empty()) return;
    if (next != nullptr) {
      const PackedList list = cache.Find(next->vertex);
      next->visit = list.empty() ? Visit::kNeedsRead : Visit::kExpanded;
      ++(list.empty() ? cache_counts_.misses : cache_counts_.hits);
      if (const Candidate* after = queue_.NextOpen(depth)) {
        const PackedList likely = cache.Find(after->vertex);
        if (!likely.empty()) PrefetchBytes(likely.data(), likely.size());
      }
      if (!list.empty()) Expand(next->vertex, list);
    }
    ScoreDiscovered(next == nullptr);
  }
}

// Requests the uncached lists of the nearest candidates, up to the beam width.
void GraphWalk::RequestLists(PendingReads& reads) {
  const SearchTuning& tuning = query_->options->tuning;
  std::size_t depth = Depth();
  // A page costs as much as many expansions. So if 20% of the lists are uncached, only the nearest
  // 20% of the candidates are worth a read, or the nearest k, which the re-ranking reads anyway.
  if (tuning.rerank_ratio == 0) {
    const double worth_reading = static_cast<double>(depth) * segment_->uncached_share();
    depth = std::min(depth, std::max(query_->k, static_cast<std::size_t>(worth_reading)));
  }
  const std::span<Candidate> candidates = queue_.items();
  for (Candidate& candidate : candidates.first(std::min(depth, candidates.size()))) {
    if (reads.size() >= tuning.beam_width) return;
    if (candidate.visit != Visit::kNeedsRead) continue;
    candidate.visit = Visit::kReading;
    reads.Add({&segment_->header.lists, candidate.vertex});
  }
}

// Adds the vertex's unseen neighbours to `unscored_`. Call ScoreDiscovered before the next one.
void GraphWalk::Expand(std::uint32_t vertex, PackedList list) {
  std::uint32_t* neighbours = unscored_.incoming();
  const int listed = segment_->list_codec.Decode(list, neighbours);
  if (listed < 0) {
    return Fail(Error(Code::kCorruption, "vertex {}: invalid adjacency list", vertex));
  }
  // Every vertex also links to the previous and the next number, which makes all of them reachable.
  const auto last = static_cast<std::uint32_t>(segment_->header.rows - 1);
  neighbours[listed] = vertex == 0 ? last : vertex - 1;
  neighbours[listed + 1] = vertex == last ? 0 : vertex + 1;
  unscored_.Add(listed + 2, seen_);
}

// Scores one vertex and offers it to the queue, unless it has been seen.
void GraphWalk::Discover(std::uint32_t vertex) {
  *unscored_.incoming() = vertex;
  unscored_.Add(1, seen_);
  ScoreDiscovered(true);
}

// Scores the vertices in `unscored_` and offers them to the queue. Without `all`, the last few stay
// behind while their codes are prefetched.
void GraphWalk::ScoreDiscovered(bool all) {
  codes_scored_ += unscored_.Score(
      all, [&](Picks vertices, float* out) { query_->ScoreCodes(vertices, out); },
      [&](float distance, std::uint32_t vertex) {
        if (queue_.Offer(distance, vertex)) segment_->graph_cache.PrefetchDirectory(vertex);
      },
      queue_.bound());
}

void GraphWalk::Fail(Status error) {
  if (status_.ok()) status_ = std::move(error);
}

}  // namespace gorgeous
