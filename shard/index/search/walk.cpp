// The first stage of a search: a best-first walk over the graph, on codes.

#include <algorithm>
#include <array>
#include <cmath>

#include "shard/index/search/query_search.h"

namespace gorgeous {
namespace {

constexpr std::size_t kNavigationQueueSize = 4;

}  // namespace

// Fills entries_ with the navigation points nearest to the query.
void QuerySearch::Navigate() {
  const NavigationIndex& navigation = segment_->navigation;
  const std::size_t code_bytes = segment_->quantizer->code_bytes();
  queue_.Reset(kNavigationQueueSize);
  met_.Reset(kNavigationQueueSize * NavigationIndex::kDegree * 2);
  std::array<std::uint32_t, NavigationIndex::kDegree> points{};
  std::array<std::uint32_t, NavigationIndex::kDegree> nodes{};
  std::array<float, NavigationIndex::kDegree> distances{};
  std::size_t count = 1;
  while (true) {
    count = met_.KeepNew(std::span(points).first(count));
    for (std::size_t i = 0; i < count; ++i) {
      nodes[i] = navigation.nodes[points[i]];
      PrefetchBytes(&segment_->codes[nodes[i] * code_bytes], code_bytes);
    }
    segment_->quantizer->Score(prepared_, segment_->codes.data(), std::span(nodes).first(count),
                               distances.data());
    result_.codes_scored += count;
    for (std::size_t i = 0; i < count; ++i) queue_.Offer(distances[i], points[i]);

    Candidate* next = queue_.NextFresh(kNavigationQueueSize);
    if (next == nullptr) break;
    next->visit = Visit::kExpanded;
    std::ranges::copy(navigation.LinksOf(next->node), points.begin());
    count = points.size();
  }
  entries_.clear();
  for (const Candidate& point : queue_.items()) entries_.push_back(navigation.nodes[point.node]);
}

void QuerySearch::Walk() {
  while (walking_) {
    ExpandCachedCandidates();
    if (!status_.ok()) return;
    if (options_->tuning.prefetch || outstanding_.empty()) RequestLists();
    if (!outstanding_.empty()) return;
    if (admitted_ != nullptr && !EndFilteredWalk()) continue;
    walking_ = false;
    SwapSpareSet();
  }
}

// How many of the nearest candidates are to be expanded, as things stand.
std::size_t QuerySearch::WalkDepth() {
  if (queue_.items().size() < walk_k_) return walk_k_;  // Until there are k, every one is needed.
  if (least_depth_ == most_depth_) return most_depth_;
  const float kth = queue_.items()[walk_k_ - 1].distance;
  const float limit = kth + effort_.reach * std::abs(kth);
  queue_.Trim(limit, least_candidates_);
  const std::span<Candidate> candidates = queue_.items();
  std::size_t depth = std::min(candidates.size(), most_depth_);
  while (depth > least_depth_ && candidates[depth - 1].distance > limit) --depth;
  return depth;
}

void QuerySearch::ExpandCachedCandidates() {
  const GraphCache& cache = segment_->graph_cache;
  while (true) {
    const std::size_t depth = WalkDepth();
    Candidate* next = queue_.NextFresh(depth);
    if (next == nullptr && frontier_.empty()) return;
    if (next != nullptr) {
      const PackedList list = cache.Find(next->node);
      next->visit = list.empty() ? Visit::kNeedsRead : Visit::kExpanded;
      ++(list.empty() ? result_.graph_cache.misses : result_.graph_cache.hits);
      if (const Candidate* after = queue_.NextFresh(depth)) {
        const PackedList likely = cache.Find(after->node);
        if (!likely.empty()) PrefetchBytes(likely.data(), likely.size());
      }
      if (!list.empty()) Expand(next->node, list);
    }
    ScoreFrontier(next == nullptr);
  }
}

void QuerySearch::RequestLists() {
  std::size_t depth = WalkDepth();
  // A page costs as much as many expansions. So where the cache holds most lists, the walk goes
  // round the missing ones unless their nodes are near enough to be re-ranked anyway.
  if (options_->tuning.rerank_ratio == 0) {
    depth = std::min(depth, std::max(k_, static_cast<std::size_t>(static_cast<double>(depth) *
                                                                  uncached_share_)));
  }
  const std::span<Candidate> candidates = queue_.items();
  for (Candidate& candidate : candidates.first(std::min(depth, candidates.size()))) {
    if (outstanding_.size() >= options_->tuning.beam_width) return;
    if (candidate.visit != Visit::kNeedsRead) continue;
    candidate.visit = Visit::kReading;
    Request({&segment_->header.lists, candidate.node});
  }
}

void QuerySearch::Expand(std::uint32_t node, PackedList list) {
  std::uint32_t* neighbours = frontier_.incoming();
  const int listed = segment_->list_codec.Decode(list, neighbours);
  if (listed < 0) return Fail(Error(Code::kCorruption, "node {}: invalid adjacency list", node));
  // Every node also links to the numbers on either side, which makes all of them reachable.
  const auto last = static_cast<std::uint32_t>(segment_->header.rows - 1);
  neighbours[listed] = node == 0 ? last : node - 1;
  neighbours[listed + 1] = node == last ? 0 : node + 1;
  frontier_.Add(listed + 2, met_);
}

void QuerySearch::Meet(std::uint32_t node) {
  *frontier_.incoming() = node;
  frontier_.Add(1, met_);
  ScoreFrontier(true);
}

void QuerySearch::ScoreFrontier(bool all) {
  result_.codes_scored += frontier_.Score(
      all,
      [&](Picks picks, float* out) {
        segment_->quantizer->Score(prepared_, segment_->codes.data(), picks, out);
      },
      [&](float distance, std::uint32_t node) {
        if (queue_.Offer(distance, node)) segment_->graph_cache.PrefetchDirectory(node);
      });
}

// Expands the node that a block was read for, then every other candidate whose list came with it.
void QuerySearch::UseLists(const BlockRequest& request, const BlockView& block) {
  const auto expand = [&](std::uint32_t node, PackedList list) {
    if (Candidate* candidate = queue_.Find(node)) candidate->visit = Visit::kExpanded;
    Expand(node, list);
    ScoreFrontier(true);
  };
  block.ForEachList([&](std::uint32_t node, PackedList list) {
    if (node == request.node) expand(node, list);
  });
  if (!UsesWholeBlocks()) return;
  block.ForEachList([&](std::uint32_t node, PackedList list) {
    if (node >= segment_->header.rows) return Fail(Error(Code::kCorruption, "no node {}", node));
    Meet(node);
    const Candidate* candidate = queue_.Find(node);
    if (candidate != nullptr && candidate->visit != Visit::kExpanded) expand(node, list);
  });
}

}  // namespace gorgeous
