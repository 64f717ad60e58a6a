#pragma once

#include "common/rpc/service.h"
#include "coordinator/checks.h"
#include "coordinator/replication/lane.h"
#include "gen/gorgeous_types.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {

template <typename Request>
Result<Clock::time_point> CheckDeadline(const Request& request) {
  const std::int32_t time_ms =
      request.__isset.timeout_ms ? request.timeout_ms : kDefaultCheckTimeoutMs;
  RETURN_IF_ERROR(CheckRange("timeout_ms", time_ms, kMaxCheckTimeoutMs));
  return Clock::now() + std::chrono::milliseconds(time_ms);
}

// Waits until the node has a snapshot, and has it verify that. `done` must not block.
void CheckReplica(NodeCalls& calls, const Collection& collection, std::uint32_t shard,
                  std::int64_t node_id, Clock::time_point deadline,
                  const std::function<void(const Result<internal::CheckSnapshotReply>&)>& done);

// Has each replica verified as of one write, and compares them. It waits for a turn of the lane,
// and then returns an error or sees to it that `call` is answered.
Status CheckShard(NodeCalls& calls, Lanes& lanes, const api::CheckShardRequest& request,
                  const rpc::Call& call);

}  // namespace gorgeous::coordinator
