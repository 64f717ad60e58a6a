#include "coordinator/query/replica_chooser.h"

#include <algorithm>

namespace gorgeous::coordinator {
namespace {

constexpr Clock::duration kLeastHedgeDelay = std::chrono::milliseconds(20);
// By then a frozen node has missed its heartbeats.
constexpr Clock::duration kLongestHedgeDelay = std::chrono::milliseconds(600);
constexpr int kAverageCallsBeforeHedge = 4;
constexpr int kCallsAveraged = 32;
constexpr int kCallsPerHedge = 20;
constexpr int kMostCredit = 16 * kCallsPerHedge;

}  // namespace

ReplicaChooser::ReplicaChooser(const Membership& membership, Metrics& metrics)
    : membership_(membership),
      hedges_(metrics.AddCounter("gorgeous_search_hedges_total",
                                 "Slow calls to a node that another replica was asked for too.")),
      retries_(
          metrics.AddCounter("gorgeous_search_retries_total",
                             "Searches of a shard that went to another replica after failing.")) {}

std::int64_t ReplicaChooser::Choose(const Shard& shard, std::span<const std::int64_t> tried,
                                    const Loads& planned) {
  const std::vector<Replica>& replicas = shard.replicas;
  if (replicas.size() == 1) return tried.empty() ? replicas[0].node_id : 0;
  const MutexLock lock(mutex_);
  std::int64_t chosen = 0;
  std::pair<bool, std::size_t> best;
  const std::size_t first = choices_++;  // Rotates among replicas of equal load.
  for (std::size_t i = 0; i < replicas.size(); ++i) {
    const Replica& replica = replicas[(first + i) % replicas.size()];
    if (!replica.in_sync || std::ranges::count(tried, replica.node_id) > 0) continue;
    const auto more = planned.find(replica.node_id);
    const std::pair rank(membership_.IsSuspect(replica.node_id),
                         loads_[replica.node_id] + (more == planned.end() ? 0 : more->second));
    if (chosen != 0 && rank >= best) continue;
    chosen = replica.node_id;
    best = rank;
  }
  return chosen;
}

void ReplicaChooser::Began(std::int64_t node_id, std::size_t load) {
  const MutexLock lock(mutex_);
  loads_[node_id] += load;
  hedge_credit_ = std::min(hedge_credit_ + 1, kMostCredit);
}

void ReplicaChooser::Ended(std::int64_t node_id, std::size_t load, Clock::duration took) {
  const MutexLock lock(mutex_);
  loads_[node_id] -= load;
  if (took.count() > 0)
    average_call_ += (std::min(took, kLongestHedgeDelay) - average_call_) / kCallsAveraged;
}

Clock::duration ReplicaChooser::HedgeDelay() const {
  const MutexLock lock(mutex_);
  return std::clamp(kAverageCallsBeforeHedge * average_call_, kLeastHedgeDelay, kLongestHedgeDelay);
}

bool ReplicaChooser::MayHedge(std::int64_t node_id) {
  if (!membership_.IsSuspect(node_id)) {
    const MutexLock lock(mutex_);
    if (hedge_credit_ < kCallsPerHedge) return false;
    hedge_credit_ -= kCallsPerHedge;
  }
  hedges_.Add(1);
  return true;
}

}  // namespace gorgeous::coordinator
