#include "shard/server/scheduling.h"

#include <algorithm>
#include <chrono>

namespace gorgeous::node {
namespace {

// A search is cheap up to this many candidates in a shard: its queries, times k or its queue size.
constexpr std::size_t kMaxCheapCandidates = 2048;
// About what a walk keeps even for the smallest k.
constexpr std::int32_t kLeastCandidates = 32;
constexpr std::size_t kMaxCheapAppendPoints = 32;
constexpr std::size_t kMaxCheapAppendBytes = 128 << 10;
// A key counts once for each shard in which it is looked up or listed.
constexpr std::size_t kMaxCheapReadKeys = 256;

Cost CostlyIf(bool costly) { return costly ? Cost::kCostly : Cost::kCheap; }

}  // namespace

Deadline DeadlineOf(const internal::Envelope& envelope, const rpc::Call& call) {
  return Deadline(Clock::now() + std::chrono::milliseconds(envelope.timeout_ms),
                  call.cancellation());
}

Cost CostOf(const internal::SearchShardsRequest& request, std::size_t queries) {
  const std::size_t candidates = std::max({request.k, request.queue_size, kLeastCandidates});
  return CostlyIf(request.__isset.filter || request.exact || request.measures ||
                  queries * candidates > kMaxCheapCandidates);
}

Cost CostOf(const internal::AppendRequest& request) {
  std::size_t points = 0;
  std::size_t bytes = 0;
  for (const internal::LogEntry& entry : request.entries) {
    points += entry.upserts.keys.size() + entry.removals.size();
    if (points > kMaxCheapAppendPoints) return Cost::kCostly;
    bytes += entry.upserts.vectors.size();
    for (const std::string& payload : entry.upserts.payloads) bytes += payload.size();
  }
  return CostlyIf(bytes > kMaxCheapAppendBytes);
}

Cost CostOf(const internal::ReadPointsRequest& request) {
  std::size_t keys = 0;
  for (const internal::ShardKeys& shard : request.shards) {
    keys += (shard.__isset.keys ? shard.keys : request.keys).size();
  }
  return CostlyIf(request.__isset.filter || keys > kMaxCheapReadKeys);
}

Cost CostOf(const internal::ListKeysRequest& request) {
  const std::size_t keys = request.shards.size() * std::max(request.limit, 0);
  return CostlyIf(request.__isset.filter || keys > kMaxCheapReadKeys);
}

Cost CostOf(const internal::CountShardsRequest& request) {
  return CostlyIf(request.__isset.filter);
}

}  // namespace gorgeous::node
