#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/base/shared_guard.h"
#include "coordinator/replication/replicated_log.h"

namespace gorgeous::coordinator {

// A client's write, or a part of one: checked, and small enough for one entry of a log.
struct PointWrite {
  enum class Kind : std::uint8_t { kUpsert, kSetPayload, kRemove };
  struct Point {
    std::string key;
    std::string vector;  // For kUpsert, in the collection's element type.
    std::string payload;
  };
  // A filter as the client gave it.
  struct Condition {
    std::string expression;
    std::string parameters;

    bool operator==(const Condition&) const = default;
  };

  Kind kind = Kind::kUpsert;
  std::vector<Point> points;         // No key comes twice.
  std::optional<Condition> only_if;  // For kRemove: points that fail it stay.
  std::size_t stored_bytes = 0;      // With the vectors that kSetPayload writes again.
};

// Turns one collection's writes of points into entries for their shards' logs.
//
// Under similarity partitioning an upsert can make a point *migrate*: its new vector belongs in
// another shard than its old one. That takes two entries. The first writes the point to the new
// shard, with a migration intent. The second removes it from the old shard. If the second fails, or
// the coordinator crashes in between, RecoverMigrations finishes the migration from the intent.
//
// For one thread at a time. The methods that can fail wait for nodes.
class PointWriter {
 public:
  // Keeps reads of points waiting until its result is destroyed.
  using BlockReads = std::function<Result<SharedGuard>()>;

  PointWriter(const Cluster& cluster, ShardMap shard_map)
      : cluster_(cluster), log_(cluster, std::move(shard_map)) {}

  ReplicatedLog& log() { return log_; }

  // False until it is known that no point is in two shards. Any thread may ask.
  bool migrations_finished() const { return migrations_finished_; }
  // True while some point is known to be in two shards.
  bool has_duplicates() const { return has_duplicates_; }

  // Where points can migrate, it reconciles the logs of all shards, and finishes any migration that
  // was left open. Where they are placed by id, there is nothing to do.
  Status RecoverMigrations();
  // Readies `shards` for a write or a snapshot: RecoverMigrations, and their logs reconciled.
  Status Prepare(std::span<const std::uint32_t> shards);

  // Commits a group of writes of one kind and with one condition, of which later ones win. Returns
  // for each the number of its keys that named a point, or 0 for an upsert.
  std::vector<Result<std::int64_t>> Write(std::span<const PointWrite* const> writes,
                                          const BlockReads& block_reads);

  // For a job's new replicas: gives each of `keys` in `shards` the state that it has in
  // `source_shards` of `source`, present or absent. With `same_shards` a point keeps its shard's
  // number; otherwise it is placed anew.
  Status Mirror(PointWriter& source, std::span<const std::uint32_t> source_shards,
                std::span<const std::uint32_t> shards, bool same_shards,
                const std::vector<std::string>& keys);

 private:
  struct Plan;

  std::int64_t LatestMigration(const Collection& collection);
  Status FinishMigrations(const CollectionPtr& collection);
  Result<Plan> PlanWrites(std::span<const PointWrite* const> writes);
  Failures Commit(Plan& plan, const BlockReads& block_reads);
  // For a plan in which points migrate. It succeeds or fails as a whole.
  Status CommitMigrations(Plan& plan, const BlockReads& block_reads);
  // The second step of a migration.
  Status RemoveFromOldShards(ReplicatedLog::Entries removals);

  const Cluster cluster_;
  ReplicatedLog log_;
  std::atomic<bool> migrations_finished_ = false;
  bool has_duplicates_ = false;
};

}  // namespace gorgeous::coordinator
