#pragma once

#include "coordinator/replication/catch_up.h"

namespace gorgeous::coordinator {

// A live node whose replica is in sync and has no known damage, or 0.
std::int64_t FindIntactReplica(const NodeStates& nodes, const Collection& collection,
                               std::uint32_t shard);

// Replaces the damaged replica on `node_id`, which is in sync, with a copy of that on `source`.
// It goes on serving until all of the source has been verified, since each of two damaged replicas
// may have what the other lacks.
Task<Status> Repair(const Cluster& cluster, WriteSequencer& sequencer, const Collection& collection,
                    std::uint32_t shard, std::int64_t source, std::int64_t node_id,
                    const CopyProgress& progress);

}  // namespace gorgeous::coordinator
