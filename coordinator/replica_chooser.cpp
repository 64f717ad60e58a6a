#include "coordinator/replica_chooser.h"

#include <algorithm>

namespace gorgeous::coordinator {
namespace {

constexpr Clock::duration kLeastHedgeDelay = std::chrono::milliseconds(20);
// By then a frozen node has missed its heartbeats.
constexpr Clock::duration kLongestHedgeDelay = std::chrono::milliseconds(600);
constexpr int kUsualTimesBeforeHedge = 4;
constexpr int kCallsAveraged = 32;
constexpr int kCallsPerHedge = 20;
constexpr int kMostCredit = 16 * kCallsPerHedge;

}  // namespace

ReplicaChooser::ReplicaChooser(const Nodes& nodes, Metrics& metrics)
    : nodes_(nodes),
      hedges_(metrics.AddCounter("gorgeous_search_hedges_total",
                                 "Slow calls to a node that another replica was asked for too.")),
      retries_(
          metrics.AddCounter("gorgeous_search_retries_total",
                             "Searches of a shard that went to another replica after failing.")) {}

std::int64_t ReplicaChooser::Choose(const Shard& shard, std::span<const std::int64_t> tried,
                                    const Loads& planned) {
  const std::vector<Copy>& copies = shard.copies;
  if (copies.size() == 1) return tried.empty() ? copies[0].node_id : 0;
  const std::lock_guard lock(mutex_);
  std::int64_t chosen = 0;
  std::pair<bool, std::size_t> best;
  const std::size_t first = choices_++;  // Equals take turns.
  for (std::size_t i = 0; i < copies.size(); ++i) {
    const Copy& copy = copies[(first + i) % copies.size()];
    if (!copy.in_sync || std::ranges::count(tried, copy.node_id) > 0) continue;
    const auto more = planned.find(copy.node_id);
    const std::pair rank(nodes_.IsSuspect(copy.node_id),
                         loads_[copy.node_id] + (more == planned.end() ? 0 : more->second));
    if (chosen != 0 && rank >= best) continue;
    chosen = copy.node_id;
    best = rank;
  }
  return chosen;
}

void ReplicaChooser::Began(std::int64_t node_id, std::size_t load) {
  const std::lock_guard lock(mutex_);
  loads_[node_id] += load;
  credit_ = std::min(credit_ + 1, kMostCredit);
}

void ReplicaChooser::Ended(std::int64_t node_id, std::size_t load, Clock::duration took) {
  const std::lock_guard lock(mutex_);
  loads_[node_id] -= load;
  if (took.count() > 0) usual_ += (std::min(took, kLongestHedgeDelay) - usual_) / kCallsAveraged;
}

Clock::duration ReplicaChooser::HedgeDelay() const {
  const std::lock_guard lock(mutex_);
  return std::clamp(kUsualTimesBeforeHedge * usual_, kLeastHedgeDelay, kLongestHedgeDelay);
}

bool ReplicaChooser::MayHedge(std::int64_t node_id) {
  if (!nodes_.IsSuspect(node_id)) {
    const std::lock_guard lock(mutex_);
    if (credit_ < kCallsPerHedge) return false;
    credit_ -= kCallsPerHedge;
  }
  hedges_.Add(1);
  return true;
}

}  // namespace gorgeous::coordinator
