#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/base/cancellation.h"
#include "common/base/shared_guard.h"
#include "coordinator/replication/migrations.h"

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
  Clock::time_point deadline;
  // Asked last thing before the write begins. A client that has given up may have sent a later
  // write since, which this one must not overwrite.
  Cancellation cancellation;
};

// Turns one collection's writes of points into entries for their shards' logs. For one task at a
// time.
class PointWriter {
 public:
  // Keeps reads of points waiting until its result is destroyed.
  using BlockReads = std::function<Task<Result<SharedGuard>>()>;
  using Outcomes = std::vector<Result<std::int64_t>>;

  PointWriter(const Cluster& cluster, std::unique_ptr<ShardMap> shard_map)
      : cluster_(cluster), log_(cluster, std::move(shard_map)), migrations_(cluster, log_) {}

  ReplicatedLog& log() { return log_; }
  Migrations& migrations() { return migrations_; }

  // Readies `shards` for a write or a snapshot: no migration is open, and their logs are
  // reconciled.
  Task<Status> Prepare(const Shards& shards);

  // Commits a group of writes of one kind and with one condition, of which later ones win. Returns
  // for each the number of its keys that named a point, or 0 for an upsert.
  Task<Outcomes> Write(std::span<const PointWrite* const> writes, const BlockReads& block_reads);

  // For a job's new replicas: gives each of `keys` in `shards` the state that it has in
  // `source_shards` of `source`, present or absent. With `same_shards` a point keeps its shard's
  // number; otherwise it is placed anew.
  Task<Status> Mirror(PointWriter& source, const Shards& source_shards, const Shards& shards,
                      bool same_shards, const std::vector<std::string>& keys);

 private:
  struct Plan;

  Task<Outcomes> PlanAndCommit(std::span<const PointWrite* const> writes,
                               const BlockReads& block_reads);
  Task<Status> FillIn(Plan& plan);
  Task<Failures> Commit(Plan& plan, const BlockReads& block_reads);

  const Cluster cluster_;
  ReplicatedLog log_;
  Migrations migrations_;
};

}  // namespace gorgeous::coordinator
