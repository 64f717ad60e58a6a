// The first stage of a search: a best-first walk over the graph, on codes.

#include <algorithm>

#include "shard/index/search/query_search.h"

namespace gorgeous {
namespace {

constexpr std::size_t kNavigationQueueSize = 4;

}  // namespace

// Fills entries_ with the navigation points nearest to the query.
void QuerySearch::Navigate() {
  const NavigationIndex& navigation = segment_->navigation;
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
      PrefetchBytes(&segment_->codes[nodes[i] * code_bytes_], code_bytes_);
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
  ExpandCachedCandidates();
  if (!status_.ok()) return;
  if (options_->tuning.prefetch || outstanding_.empty()) RequestLists();
  walking_ = !outstanding_.empty();
}

// One candidate's neighbours are scored only after the next one's have been asked of memory.
void QuerySearch::ExpandCachedCandidates() {
  std::array<Neighbours, 2> stages;
  for (std::size_t turn = 0;; turn ^= 1) {
    Neighbours& asked = stages[turn];
    const Neighbours& arrived = stages[turn ^ 1];
    asked.count = 0;
    // Until there are k candidates, every one is needed.
    const std::size_t depth = queue_.items().size() < k_ ? k_ : effort_.queue_size;
    Candidate* next = queue_.NextFresh(depth);
    if (next == nullptr && arrived.count == 0) return;
    if (next != nullptr) {
      const PackedList list = segment_->graph_cache.Find(next->node);
      next->visit = list.empty() ? Visit::kNeedsRead : Visit::kExpanded;
      if (!list.empty()) Gather(next->node, list, asked);
      if (const Candidate* after = queue_.NextFresh(depth)) {
        const PackedList likely = segment_->graph_cache.Find(after->node);
        if (!likely.empty()) PrefetchBytes(likely.data(), likely.size());
      }
    }
    Enqueue(std::span(arrived.nodes).first(arrived.count));
  }
}

void QuerySearch::RequestLists() {
  const std::span<Candidate> candidates = queue_.items();
  const std::size_t depth = candidates.size() < k_ ? k_ : read_depth_;
  for (Candidate& candidate : candidates.first(std::min(depth, candidates.size()))) {
    if (outstanding_.size() >= options_->tuning.beam_width) return;
    if (candidate.visit != Visit::kNeedsRead) continue;
    candidate.visit = Visit::kReading;
    Request({&segment_->header.lists, candidate.node});
  }
}

void QuerySearch::Gather(std::uint32_t node, PackedList list, Neighbours& out) {
  const int listed = segment_->list_codec.Decode(list, out.nodes.data());
  if (listed < 0) return Fail(Error(Code::kCorruption, "node {}: invalid adjacency list", node));
  // Every node also links to the numbers on either side, which makes all of them reachable.
  const auto last = static_cast<std::uint32_t>(segment_->header.rows - 1);
  out.nodes[listed] = node == 0 ? last : node - 1;
  out.nodes[listed + 1] = node == last ? 0 : node + 1;
  out.count = met_.KeepNew(std::span(out.nodes).first(listed + 2));
  for (std::size_t i = 0; i < out.count; ++i) {
    PrefetchBytes(&segment_->codes[out.nodes[i] * code_bytes_], code_bytes_);
  }
}

void QuerySearch::Enqueue(std::span<const std::uint32_t> nodes) {
  std::array<float, kMaxDegree + 2> distances;
  segment_->quantizer->Score(prepared_, segment_->codes.data(), nodes, distances.data());
  result_.codes_scored += nodes.size();
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (queue_.Offer(distances[i], nodes[i])) segment_->graph_cache.PrefetchDirectory(nodes[i]);
  }
}

// Expands the node that a block was read for, then every other candidate whose list came with it.
void QuerySearch::UseLists(const BlockRequest& request, const BlockView& block) {
  const auto expand = [&](std::uint32_t node, PackedList list) {
    if (Candidate* candidate = queue_.Find(node)) candidate->visit = Visit::kExpanded;
    Neighbours neighbours;
    Gather(node, list, neighbours);
    Enqueue(std::span(neighbours.nodes).first(neighbours.count));
  };
  block.ForEachList([&](std::uint32_t node, PackedList list) {
    if (node == request.node) expand(node, list);
  });
  if (!UsesWholeBlocks()) return;
  block.ForEachList([&](std::uint32_t node, PackedList list) {
    if (node >= segment_->header.rows) return Fail(Error(Code::kCorruption, "no node {}", node));
    if (met_.Insert(node)) Enqueue({&node, 1});
    const Candidate* candidate = queue_.Find(node);
    if (candidate != nullptr && candidate->visit != Visit::kExpanded) expand(node, list);
  });
}

}  // namespace gorgeous
