#pragma once

#include <cstdint>
#include <vector>

#include "coordinator/replication/write_sequencer.h"

namespace gorgeous::coordinator {

struct CallLimits;

// An operator's decision for a shard that has no current replica: the one on `node_id` becomes its
// only in-sync replica, and the acknowledged writes that it lacks are given up. Returns the nodes
// of the others, each of which sets its replica aside if that has such writes.
Task<Result<std::vector<std::int64_t>>> Promote(const Cluster& cluster, WriteSequencer& sequencer,
                                                std::int32_t shard_number, std::int64_t node_id,
                                                bool allow_empty, const CallLimits& limits);

}  // namespace gorgeous::coordinator
