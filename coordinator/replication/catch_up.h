#pragma once

#include <cstdint>
#include <functional>

#include "coordinator/replication/lane.h"

// Bringing a replica level with the others. Both functions wait for nodes.
namespace gorgeous::coordinator {

// Told the share of a copy that is done, several times a second. Its error ends the work.
using CopyProgress = std::function<Status(double)>;

// Has node `to` replace its replica with a snapshot of that on `from`.
Status CopyReplica(NodeCalls& calls, const Collection& collection, std::uint32_t shard,
                   std::int64_t from, std::int64_t to, const CopyProgress& progress);

// Brings the shard's copy on `node_id` into the in-sync set while writes go on: from another's log
// if that reaches back far enough, and else from its files. The copy that it replaces goes then.
Status CatchUp(NodeCalls& calls, Lane& lane, const Collection& collection, std::uint32_t shard,
               std::int64_t node_id, const CopyProgress& progress);

}  // namespace gorgeous::coordinator
