#pragma once

#include <cstddef>
#include <cstdint>

#include "common/base/deadline.h"
#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "shard/server/pools.h"

// Decides how long a request may take on this node, and in which queue it waits.
namespace gorgeous::node {

// The deadline of a request that has just arrived. It also passes if the connection closes.
Deadline DeadlineOf(const internal::Envelope& envelope, const rpc::Call& call);

// A request is costly if it has a filter, asks for an exact search, or is past one of the sizes in
// scheduling.cpp.
Cost CostOf(const internal::SearchShardsRequest& request, std::size_t queries);
Cost CostOf(const internal::AppendRequest& request);
Cost CostOf(const internal::ReadPointsRequest& request);
Cost CostOf(const internal::ListKeysRequest& request);
Cost CostOf(const internal::CountShardsRequest& request);
inline Cost CostOf(const internal::SampleVectorsRequest& /*request*/) { return Cost::kCostly; }

// The key by which a request takes turns with others: its collection, or if it names none, the
// build or the snapshot that it is about.
template <typename Request>
std::int64_t QueueKeyOf(const Request& request) {
  if constexpr (requires { request.collection_id; }) {
    return request.collection_id;
  } else if constexpr (requires { request.generation; }) {
    return request.generation;
  } else if constexpr (requires { request.snapshot_id; }) {
    return request.snapshot_id;
  } else {
    return 0;
  }
}

// Returns the pool in which a request waits.
template <typename Request>
WorkerPool& PoolFor(const Request& request, TieredPool& pools) {
  return pools.For(CostOf(request));
}
template <typename Request>
WorkerPool& PoolFor(const Request& /*request*/, WorkerPool& pool) {
  return pool;
}

}  // namespace gorgeous::node
