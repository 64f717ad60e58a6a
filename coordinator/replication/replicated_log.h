#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "coordinator/catalog/collection_edits.h"
#include "coordinator/replication/replica_log.h"

namespace gorgeous::coordinator {

// The shards that failed, and why. Empty on success.
using Failures = std::map<std::uint32_t, Status>;

Status FirstOf(const Failures& failures);
Failures FailAll(std::span<const std::uint32_t> shards, const Status& error);

template <typename Value>
std::vector<std::uint32_t> ShardsIn(const std::map<std::uint32_t, Value>& by_shard) {
  std::vector<std::uint32_t> shards;
  shards.reserve(by_shard.size());
  for (const auto& entry : by_shard) shards.push_back(entry.first);
  return shards;
}

// Reads and changes the record that says where a collection's replicas are. That is the catalog's,
// or a job's own for replicas that it has built and not yet committed.
struct ShardMap {
  std::function<Result<CollectionPtr>()> get;
  std::function<Status(const CollectionEdit&)> edit;
};

// Keeps the logs of each shard's in-sync replicas equal, for all shards of one collection. An entry
// counts as written once every replica in the set has it; a replica that misses it first leaves the
// set. docs/replication.md explains why no acknowledged write is lost.
//
// A shard is *reconciled* while its in-sync replicas are known to be at one position. That is not
// so under a new coordinator, nor after an append whose outcome is unknown.
//
// For one thread at a time. The methods that return Failures wait for nodes.
class ReplicatedLog {
 public:
  using Entries = std::map<std::uint32_t, LogEntry>;  // By shard.
  // Told the keys of each entry that applies, even one that was thought to have failed.
  using Listener = std::function<void(std::span<const std::string>)>;

  ReplicatedLog(const Cluster& cluster, ShardMap shard_map)
      : cluster_(cluster), shard_map_(std::move(shard_map)) {}

  const ShardMap& shard_map() const { return shard_map_; }
  void Listen(Listener listener) { listener_ = std::move(listener); }

  // Reconciles those of `shards` that need it: it brings their replicas to the furthest position
  // that any has, after which no earlier append can still apply. Replicas that cannot be brought
  // there leave the in-sync set.
  Failures Reconcile(std::span<const std::uint32_t> shards);
  // Makes the next Reconcile ask the replicas, even if nothing is known to have gone wrong.
  void RequireReconciliation(std::uint32_t shard) { states_[shard].reconciled = false; }
  void RequireReconciliationOfAll() {
    for (auto& entry : states_) entry.second.reconciled = false;
  }

  // The rest is for shards that are reconciled.

  // Appends one entry to each shard, and fills in their positions.
  Failures Append(Entries entries, const AppendOptions& options = {});
  // Waits up to 2 s for the shards whose replicas have signalled backpressure.
  Failures AwaitCapacity(std::span<const std::uint32_t> shards);
  const LogPosition& position(std::uint32_t shard) { return states_[shard].position; }
  const MigrationIntents& migration_intents(std::uint32_t shard) {
    return states_[shard].migration_intents;
  }

 private:
  using Replies = std::map<std::int64_t, Result<ReplicaState>>;  // By node.
  using NodesByShard = std::map<std::uint32_t, std::vector<std::int64_t>>;

  struct State {
    std::int64_t generation = 0;
    bool reconciled = false;
    LogPosition position;   // The last that every in-sync replica was known to have.
    LogPosition next_from;  // What the next entry follows. It differs only during reconciliation.
    Status backpressure;
    MigrationIntents migration_intents;
    // The last entry whose outcome is unknown: it failed, and may yet have applied.
    std::int64_t unknown_stamp = 0;
    std::vector<std::string> unknown_keys;
  };

  // The arguments of one StartAppend.
  struct ShardAppend {
    std::vector<std::int64_t> nodes;
    LogEntry* entry = nullptr;
    AppendOptions options;
  };

  // Waits for every reply, except from a replica that lags far behind another of its shard.
  std::map<std::uint32_t, Replies> Exchange(const Collection& collection,
                                            const std::map<std::uint32_t, ShardAppend>& appends);
  std::map<std::uint32_t, Replies> AskStates(const Collection& collection,
                                             std::span<const std::uint32_t> shards);
  Failures ReconcileSome(std::span<const std::uint32_t> shards);
  // Has the replicas that are behind take the furthest one's entries. Returns the nodes that are
  // then at its position.
  Result<std::vector<std::int64_t>> Align(const Collection& collection, std::uint32_t shard,
                                          Replies& replies);
  // Appends on `nodes` alone, or on each shard's whole in-sync set if that is empty.
  Failures AppendSome(Entries& entries, const AppendOptions& options, const NodesByShard& nodes);
  // Updates the shard's state after an append, which `succeeded` or not.
  void NoteOutcome(std::uint32_t shard, const LogEntry& entry, const Replies& replies,
                   bool succeeded);
  // Notes the shard's backpressure, and returns the nodes at `position` that can stay in its set.
  Result<std::vector<std::int64_t>> Survivors(std::uint32_t shard, const Replies& replies,
                                              const LogPosition& position);
  // Records in the shard map that only the `survivors` are in sync, and that their shards have been
  // written. It edits nothing if that is known already.
  Status RecordInSync(const Collection& collection, const NodesByShard& survivors);

  const Cluster cluster_;
  const ShardMap shard_map_;
  Listener listener_;
  std::map<std::uint32_t, State> states_;
};

}  // namespace gorgeous::coordinator
