#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "coordinator/replication/current_replica.h"
#include "coordinator/replication/shard_map.h"
#include "coordinator/replication/watermark_schedule.h"

namespace gorgeous::coordinator {

using Shards = std::vector<std::uint32_t>;
// The shards that failed, and why. Empty on success.
using Failures = std::map<std::uint32_t, Status>;

Status FirstOf(const Failures& failures);
Failures FailAll(std::span<const std::uint32_t> shards, const Status& error);

template <typename Value>
Shards ShardsIn(const std::map<std::uint32_t, Value>& by_shard) {
  Shards shards;
  shards.reserve(by_shard.size());
  for (const auto& entry : by_shard) shards.push_back(entry.first);
  return shards;
}

// Keeps the logs of each shard's in-sync replicas equal, for all shards of one collection. An entry
// counts as written once every replica in the set has it; a replica that misses it first leaves the
// set. docs/replication.md explains why no acknowledged write is lost.
//
// A shard is *reconciled* while its in-sync replicas are known to be at one position, which no
// earlier append can still change. That is not so under a new coordinator, nor after an append
// whose outcome is unknown.
//
// For one task at a time.
class ReplicatedLog {
 public:
  using Entries = std::map<std::uint32_t, LogEntry>;  // By shard.

  class Listener {
   public:
    virtual ~Listener() = default;

    // Told the keys of each entry that applies, even one that was thought to have failed.
    virtual void OnChanged(std::span<const std::string> keys) = 0;
  };

  ReplicatedLog(const Cluster& cluster, std::unique_ptr<ShardMap> shard_map)
      : cluster_(cluster), shard_map_(std::move(shard_map)) {}

  ShardMap& shard_map() const { return *shard_map_; }
  // The listener is called for as long as it lives.
  void Listen(std::weak_ptr<Listener> listener) { listener_ = std::move(listener); }

  // Lets the current replicas of `shards` serve, as is needed after their node has restarted. It
  // asks only nodes that have joined, and appends nothing if those agree, so that a replica which
  // is away stays in sync until it misses a write.
  Task<Failures> Verify(const Shards& shards);
  // Whether the last Verify or Reconcile found a current replica, and all in-sync ones at one
  // position.
  bool replicas_agree(std::uint32_t shard) { return states_[shard].agreed; }
  // Asks as Verify does, and fails unless a replica is current.
  Task<Status> CheckHasCurrentReplica(std::uint32_t shard);

  // Reconciles those of `shards` that need it: it brings their replicas to the furthest position
  // that any has, after which no earlier append can still apply. Replicas that cannot be brought
  // there leave the in-sync set.
  Task<Failures> Reconcile(const Shards& shards);
  // The same for one shard, even if nothing is known to have gone wrong.
  Task<Status> ReconcileAfresh(std::uint32_t shard);
  void RequireReconciliationOfAll() {
    for (auto& entry : states_) entry.second.reconciled = false;
  }
  // For a shard that has given up writes.
  void Forget(std::uint32_t shard) { states_.erase(shard); }

  // Writes to the shard map how far the shards have come. With `clean` it also records that no
  // write lies beyond, which the next append takes back.
  Task<Status> RecordWatermarks(bool clean);
  const WatermarkSchedule& schedule() const { return schedule_; }

  // The rest is for shards that are reconciled.

  // Appends one entry to each shard, and leaves `entries` empty.
  Task<Failures> Append(Entries& entries, const AppendOptions& options);
  // Waits up to 2 s for the shards whose replicas have signalled backpressure.
  Task<Failures> AwaitCapacity(const Shards& shards);
  const LogPosition& position(std::uint32_t shard) { return states_[shard].known.committed; }
  const MigrationIntents& migration_intents(std::uint32_t shard) {
    return states_[shard].migration_intents;
  }

 private:
  using NodesByShard = std::map<std::uint32_t, std::vector<std::int64_t>>;

  struct State {
    std::int64_t generation = 0;
    bool reconciled = false;
    bool agreed = false;
    LogKnowledge known;
    LogPosition next_from;  // What the next entry follows.
    Status backpressure;
    MigrationIntents migration_intents;
    // The last entry whose outcome is unknown: it failed, and may yet have applied.
    std::int64_t unknown_stamp = 0;
    std::vector<std::string> unknown_keys;
  };

  // A shard that has a current replica.
  struct Examined {
    std::int64_t furthest_node = 0;
    LogPosition furthest;
    ReplicaReplies replies;  // Of the in-sync replicas.
  };
  using Examinations = std::map<std::uint32_t, Examined>;

  // Forgets what it knew of the shard, if that was of another generation.
  State& StateOf(const Collection& collection, std::uint32_t shard);
  // Asks for the replicas' states. The shards that have no current replica go to `failures`.
  Task<Examinations> Examine(const Collection& collection, std::span<const std::uint32_t> shards,
                             bool only_joined, Failures& failures);
  Task<Status> Accept(const Collection& collection, std::uint32_t shard, const Verdict& verdict,
                      const ReplicaState& furthest);
  Task<Failures> VerifySome(std::span<const std::uint32_t> shards);
  Task<Failures> ReconcileSome(std::span<const std::uint32_t> shards);

  // Appends on `nodes` alone, or on each shard's whole in-sync set if that is empty.
  Task<Failures> AppendSome(Entries& entries, const AppendOptions& options,
                            const NodesByShard& nodes);
  // Takes back the shards' claim to be clean, and returns the collection as it then is.
  Task<Result<CollectionPtr>> PrepareToAppend(const Entries& entries);
  // Updates the shard's state after an append, which `succeeded` or not.
  void NoteOutcome(std::uint32_t shard, const LogEntry& entry, const ReplicaReplies& replies,
                   bool succeeded);
  // Notes the shard's backpressure, and returns the nodes at `position` that can stay in its set.
  Result<std::vector<std::int64_t>> Survivors(std::uint32_t shard, const ReplicaReplies& replies,
                                              const LogPosition& position);
  // Records in the shard map that only the `survivors` are in sync, at `positions`, and that their
  // shards have been written. It edits nothing if that is known already.
  Task<Failures> RecordInSync(CollectionPtr collection, NodesByShard survivors,
                              const std::map<std::uint32_t, LogPosition>& positions);
  Task<Status> ShrinkSets(const NodesByShard& survivors,
                          const std::map<std::uint32_t, LogPosition>& positions);
  Task<Status> RefreshBackpressure(std::uint32_t shard);
  void RaiseWatermarks(Collection& edited) const;

  const Cluster cluster_;
  const std::unique_ptr<ShardMap> shard_map_;
  std::weak_ptr<Listener> listener_;
  std::map<std::uint32_t, State> states_;
  WatermarkSchedule schedule_;
};

}  // namespace gorgeous::coordinator
