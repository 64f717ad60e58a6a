#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "coordinator/replication/replica_log.h"

// Decides whether some replica of a shard is *current*: whether it has every acknowledged write.
// That the catalog calls it in sync is not enough, since its node's folder may have been put back
// from an earlier time. docs/replication.md gives the argument.
namespace gorgeous::coordinator {

// What this coordinator knows of a shard's log, beyond what the catalog has.
struct LogKnowledge {
  // No acknowledged write lies past this. Unset until a current replica has been found.
  std::optional<Watermark> acknowledged;
  // The last position that all in-sync replicas were seen to have.
  LogPosition committed;
};

struct Verdict {
  Status error;              // Set if none is known to be current.
  bool stopped = false;      // With an error: it is not merely that no replica has answered.
  std::int64_t node_id = 0;  // Of the furthest in-sync replica.
  // It lacks acknowledged writes, but its node was started with --accept-lost-writes.
  bool gives_up_writes = false;
  // The replicas that have not shown their position, and might have proved this verdict wrong.
  std::vector<std::int64_t> unexamined;
};

// Whether the end of the acknowledged writes is known, so that one replica's word is enough.
inline bool KnowsEndOfLog(const Shard& shard, const LogKnowledge& known) {
  return shard.clean || known.acknowledged.has_value();
}

// `replies` has the state of every in-sync replica, or why there is none. It may have others too.
Verdict FindCurrentReplica(const Cluster& cluster, const Collection& collection,
                           std::uint32_t shard, const LogKnowledge& known,
                           const ReplicaReplies& replies);

}  // namespace gorgeous::coordinator
