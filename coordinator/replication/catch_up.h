#pragma once

#include <cstdint>
#include <functional>

#include "coordinator/replication/write_sequencer.h"

// Brings a replica that is new, or has missed writes, into the in-sync set.
namespace gorgeous::coordinator {

// Told the share of a copy that is done, several times a second. Its error ends the work.
using CopyProgress = std::function<Status(double)>;

// Has node `to` replace its replica with a snapshot of that on `from`.
Task<Status> CopyReplica(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                         std::int64_t from, std::int64_t to, const CopyProgress& progress);

// Catches up the shard's replica on `node_id` while writes go on: from another replica's log if
// that reaches back far enough, and otherwise from a copy of its files first. If it is the target
// of a move, the replica that it replaces goes in the same write of the catalog that puts it in
// sync.
Task<Status> CatchUp(const Cluster& cluster, WriteSequencer& sequencer,
                     const Collection& collection, std::uint32_t shard, std::int64_t node_id,
                     const CopyProgress& progress);

}  // namespace gorgeous::coordinator
