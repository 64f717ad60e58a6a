// The first stage of a search that admits only some rows. A walk crosses the others, and is made
// wider by their share; where that would cost more, every admitted code is scored.

#include <algorithm>

#include "shard/index/search/filter_plan.h"
#include "shard/index/search/query_search.h"

namespace gorgeous {
namespace {

// The calibrated doubt leaves most of the allowed misses to the walk, and a scan has none of those.
// This many deviations less lets the re-ranking miss about twice as much.
constexpr float kDoubtSavedByScan = 0.35F;

}  // namespace

void QuerySearch::StartFiltered(double width) {
  const std::optional<double> walk =
      PlanFilteredWalk(*segment_, effort_, options_->k, admitted_->count(), width);
  if (walk) return StartWalk(*walk);
  ScanAdmittedCodes();
  if (!estimates_) effort_.doubt = std::max(0.0F, effort_.doubt - kDoubtSavedByScan);
  walking_ = false;
  SwapSpareSet();
}

void QuerySearch::ScanAdmittedCodes() {
  queue_.Reset(std::max<std::size_t>(2 * std::size_t{effort_.queue_size}, 2 * k_ + 16));
  std::array<std::uint32_t, 256> nodes{};
  std::array<float, nodes.size()> distances{};
  std::size_t count = 0;
  const auto score = [&] {
    segment_->quantizer->Score(prepared_, segment_->codes.data(), std::span(nodes).first(count),
                               distances.data());
    for (std::size_t i = 0; i < count; ++i) queue_.Offer(distances[i], nodes[i]);
    result_.codes_scored += std::exchange(count, 0);
  };
  admitted_->ForEach([&](std::uint32_t node) {
    nodes[count++] = node;
    if (count == nodes.size()) score();
  });
  if (count > 0) score();
}

// The effort is calibrated for the walk's own k nearest. If the admitted rows lie farther out than
// their share suggests, the walk has not covered them, and a wider one or a scan takes over.
bool QuerySearch::EndFilteredWalk() {
  const std::span<const Candidate> covered =
      queue_.items().first(std::min(queue_.items().size(), walk_k_ + walk_k_ / 2 + 2));
  const auto is_admitted = [&](const Candidate& item) { return admitted_->Contains(item.node); };
  const auto found = static_cast<std::size_t>(std::ranges::count_if(covered, is_admitted));
  if (found >= k_) {
    queue_.KeepIf(is_admitted);
    return true;
  }
  StartFiltered(width_ *
                std::clamp(static_cast<double>(k_) / (static_cast<double>(found) + 0.5), 2.0, 8.0));
  return false;
}

}  // namespace gorgeous
