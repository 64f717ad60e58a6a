#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "coordinator/membership/cluster.h"

// The write-ahead log of a single replica, as the coordinator reads it and appends to it. The
// structs mirror messages of thrift/shard.thrift, which only replica_log.cpp needs to know.
namespace gorgeous::coordinator {

// A place in a shard's history. Two replicas at the same position hold the same points.
struct LogPosition {
  std::int64_t sequence = 0;  // The number of entries so far. 0 for a replica that does not exist.
  // The last entry's random number. It tells apart two histories that have the same length.
  std::int64_t stamp = 0;
  std::int64_t epoch = 0;  // The last entry's. See Watermark.

  Watermark watermark() const { return {epoch, sequence}; }
  bool operator==(const LogPosition&) const = default;
};

// The points that last migrated into a shard. Their old rows may still be in other shards, and this
// record lets the coordinator find and remove those after a crash.
struct MigrationIntents {
  std::int64_t number = 0;  // Rises with each migration in the collection.
  std::vector<std::string> keys;
};

// One atomic write to a shard. No key comes twice.
struct LogEntry {
  LogPosition previous;  // A replica that is anywhere else ignores the entry.
  std::int64_t stamp = 0;
  std::int64_t epoch = 0;

  // The upserts: [keys.size()] vectors in the collection's element type, and one payload for each
  // key unless none has one.
  std::vector<std::string> keys;
  std::string vectors;
  std::vector<std::string> payloads;

  std::vector<std::string> removals;

  // If the number is above 0, the upserts at these indexes become the shard's migration intents.
  std::int64_t migration_number = 0;
  std::vector<std::int32_t> migrated;

  // Where a replica is once it has taken the entry.
  LogPosition position() const { return {previous.sequence + 1, stamp, epoch}; }
};

// What a replica answers to an append.
struct ReplicaState {
  LogPosition position;
  // Why it should be sent no more for now. kOverloaded means that its indexing is behind, which
  // passes; any other error means that it cannot index at all.
  Status backpressure;
  MigrationIntents migration_intents;  // Only if they were asked for.
  // These two are as in AppendReply.
  bool active = false;
  bool loss_accepted = false;
};

using ReplicaReplies = std::map<std::int64_t, Result<ReplicaState>>;  // By node.

struct AppendOptions {
  // The entry must not be refused for the memory budget: another replica has it already, or it
  // only repeats or cleans up earlier writes.
  bool skip_budget_check = false;
  bool with_migration_intents = false;
  // A replica that is at this position afterwards may serve. One that takes an entry always may.
  std::optional<LogPosition> activate_at;
};

// What to send to some replicas of one shard.
struct ShardAppend {
  std::vector<std::int64_t> nodes;
  // Null only asks for their state. It is borrowed to save a copy, and left as it was.
  LogEntry* entry = nullptr;
  AppendOptions options;
};

// Sends them all at once, and waits for every reply, except from a replica that lags far behind
// another of its shard. A replica's answer to an entry counts only once its node's copy of the
// catalog has the collection's record too, so that the node can vouch for what the write relied on.
Task<std::map<std::uint32_t, ReplicaReplies>> AppendToReplicas(
    const Cluster& cluster, const Collection& collection,
    const std::map<std::uint32_t, ShardAppend>& appends);

// Asks one replica for its state.
Task<Result<ReplicaState>> ReadReplicaState(const Cluster& cluster, const Collection& collection,
                                            std::uint32_t shard, std::int64_t node_id,
                                            std::optional<LogPosition> activate_at);

// Reads the entries after position `at` from the replica on node `from`, as many as fit a request,
// and appends them on node `to`. Returns that replica's state, and the source's position in `last`.
// Fails with kNotFound if the source's log does not lead on from `at`.
Task<Result<ReplicaState>> RelayLog(const Cluster& cluster, const Collection& collection,
                                    std::uint32_t shard, std::int64_t from, std::int64_t to,
                                    LogPosition at, LogPosition& last);

}  // namespace gorgeous::coordinator
