#pragma once

#include "common/rpc/service.h"
#include "coordinator/replication/lane.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

// Has each replica verified as of one write, and compares them. It waits for a turn of the lane,
// and then returns an error or sees to it that `call` is answered.
Status CheckShard(NodeCalls& calls, Lanes& lanes, const api::CheckShardRequest& request,
                  const rpc::Call& call);

}  // namespace gorgeous::coordinator
