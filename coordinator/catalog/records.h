#pragma once

#include <compare>
#include <cstdint>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/feature_level.h"
#include "common/points/point_key.h"
#include "common/vector/effort_factors.h"
#include "common/vector/memory_budget.h"
#include "common/vector/space.h"
#include "coordinator/catalog/history.h"
#include "coordinator/catalog/router.h"

// What the catalog holds, as plain values. record_codec.h turns them into bytes.
namespace gorgeous::coordinator {

struct ClusterRecord {
  std::int64_t id = 0;
  // Rises each time that a coordinator becomes the active one. A node obeys only the term that it
  // has joined, and joins no lower one, which fences off a coordinator that was replaced.
  std::int64_t term = 0;
  std::int64_t last_job_id = 0;
  std::int32_t feature_level = kFirstFeatureLevel;
  std::int64_t revision = 0;        // Rises with each write. 0 in a catalog of release 0.1.0.
  std::int64_t store_identity = 0;  // CatalogStore::Info::identity, when it was last opened.
  std::string why_outdated;         // Empty unless it is. See Catalog::CheckCurrent.
  // Its store has been copied or put back, and the original may have gone on. Until every node has
  // shown that it knows no later catalog, nothing is served from this one.
  bool awaits_nodes = false;
};

// How far a shard's log has come. A replica that is at or past a watermark has every write that was
// acknowledged up to it. The epoch, which is the catalog's revision when an entry was made, counts
// first, so that a branch of the log that was given up stays behind, however long it is.
struct Watermark {
  static constexpr Watermark Highest() { return {std::numeric_limits<std::int64_t>::max()}; }

  std::int64_t epoch = 0;
  std::int64_t sequence = 0;

  // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison.
  auto operator<=>(const Watermark&) const = default;
};

// One of the nodes that hold a shard.
struct Replica {
  std::int64_t node_id = 0;
  bool in_sync = true;  // It has every acknowledged write, and so may answer reads.
  // Unless 0, this replica is the target of a move. Once it is in sync, the replica on the node
  // with this id is removed.
  std::int64_t replaces = 0;
  // Set when the shard went on from this point without knowing how far the replica had come. What
  // it holds beyond may be the only copy of some writes, and is set aside instead of overwritten.
  std::optional<Watermark> keep_beyond;

  bool operator==(const Replica&) const = default;
};

struct Shard {
  std::vector<Replica> replicas;  // On different nodes, and at least one in sync.
  // Names the job's build that made the replicas, so that a node can hold the old ones and the new
  // side by side. Random, or 0 before the first build.
  std::int64_t generation = 0;
  std::uint64_t points = 0;        // As the last build saw them. Writes do not reach the catalog.
  std::uint64_t budget_bytes = 0;  // Its part of the collection's budget, if that is in bytes.
  // It has had no write and no build, so its nodes may never have heard of it.
  bool never_written = true;
  // Every in-sync replica has reached this, unless its folder is from an earlier time.
  Watermark watermark;
  // Whether no write has been acknowledged past the watermark. This is cleared before a write, and
  // set again once the shard is idle.
  bool clean = true;
  // It has given up writes, among which may be the removals of points that had migrated.
  bool may_hold_duplicates = false;

  // These return null if there is none.
  const Replica* ReplicaOn(std::int64_t node_id) const;
  Replica* ReplicaOn(std::int64_t node_id);
  const Replica* ReplacementOf(std::int64_t node_id) const;

  // Whether `replica` is the source or the target of a move.
  bool IsMoving(const Replica& replica) const;
  // How many replicas there will be once the moves under way have ended.
  std::size_t CountAfterMoves() const;

  // The nodes whose replicas are in sync.
  std::vector<std::int64_t> InSync() const;

  bool operator==(const Shard&) const = default;
};

// The values are stored, and equal those in thrift/gorgeous.thrift.
enum class Partitioning : std::uint8_t { kHash = 1, kSimilarity = 2 };

// How much more, or less, than their calibrations say a collection's searches need in order to
// deliver their target recall, as measured on real queries.
struct RecallCorrection {
  bool IsValid() const {
    return effort.IsValid() && breadth >= 1 && breadth <= RouteRequest::kMostBreadth;
  }
  bool operator==(const RecallCorrection&) const = default;

  EffortFactors effort;
  float breadth = 1;  // As in RouteRequest.
};

struct Collection {
  std::string name;
  std::int64_t id = 0;  // Random, so that a dropped collection's name can be used again.
  Space space;
  IdType id_type = IdType::kInt64;
  MemoryBudget budget;
  // Made by an import that is still running, and dropped unless that succeeds.
  bool provisional = false;
  Partitioning partitioning = Partitioning::kSimilarity;
  std::uint32_t replicas = 1;  // How many each shard should have.
  std::vector<Shard> shards;
  // Names the router, which is stored in records of its own. It is the generation that learned it,
  // or a random number if no job did. 0 for none.
  std::int64_t router_id = 0;
  std::shared_ptr<const Router> router;
  // It got its first router without a job, and some points may still lie where their ids put them.
  bool relocating = false;
  RecallCorrection correction;
  // The revision since which no point has migrated or been in two shards, or 0 if points may. It
  // lets standbys read without a read lease, and holds only in the term that wrote it.
  std::int64_t at_rest_since = 0;
  // The catalog has had this record since this revision, at the latest. It is not stored.
  std::int64_t revision = 0;

  // Whether a point's shard follows from its id. That holds under hash partitioning, and under
  // similarity partitioning until there have been enough points to learn a router from.
  bool placed_by_id() const { return router == nullptr; }

  std::uint64_t points() const;
  std::vector<std::uint32_t> AllShards() const;
};

using CollectionPtr = std::shared_ptr<const Collection>;

// Refuses a shard's number, as a client gave it, that the collection does not have.
Status CheckHasShard(const Collection& collection, std::int32_t shard);

// Refuses a provisional collection, since whatever relies on it would go if its import failed.
Status CheckNotProvisional(const Collection& collection);

// The values of both enums are stored, and equal those in thrift/gorgeous.thrift.
enum class JobKind : std::uint8_t {
  kImport = 1,
  kRebuild = 2,
  kMove = 3,
  kDrain = 4,
  kRebalance = 5,
  kReshard = 6,
  kBackup = 7
};
enum class JobState : std::uint8_t { kRunning = 1, kSucceeded = 2, kFailed = 3, kCancelled = 4 };

// How a collection is divided.
struct Sharding {
  std::uint32_t shards = 0;
  std::uint32_t replicas = 0;
  Partitioning partitioning = Partitioning::kSimilarity;
};

// What the next coordinator needs in order to resume a job. Each kind uses some of it.
struct JobGoal {
  std::uint32_t shard = 0;
  std::int64_t from_node = 0;
  std::int64_t to_node = 0;
  Sharding sharding;
  bool keeps_shards = false;  // The reshard changes only the number of replicas.
};

struct Job {
  std::int64_t id = 0;
  JobKind kind = JobKind::kImport;
  JobState state = JobState::kRunning;
  std::string collection;  // Empty for a drain and a rebalance.
  std::uint64_t rows = 0;
  std::int64_t started_at_ms = 0;
  std::int64_t ended_at_ms = 0;
  Status error;  // Set if it failed or was cancelled.
  JobGoal goal;
  std::int64_t generation = 0;                   // The one that it is building, if any.
  std::optional<std::uint64_t> overridden_rows;  // As in Job of thrift/gorgeous.thrift.

  // These two are not stored.
  std::string step;
  double progress = 0;

  bool running() const { return state == JobState::kRunning; }
  bool survives_restarts() const {
    return kind != JobKind::kImport && kind != JobKind::kRebuild && kind != JobKind::kBackup;
  }
};

// Replicas that a node is to delete. Each field that is set narrows the choice.
struct Deletion {
  std::int64_t collection_id = 0;
  std::optional<std::int64_t> generation;
  std::optional<std::uint32_t> shard;
  bool set_aside = false;  // The node keeps their data, out of service.

  bool Covers(std::int64_t collection, std::int64_t of_generation, std::uint32_t of_shard) const {
    return collection == collection_id && generation.value_or(of_generation) == of_generation &&
           shard.value_or(of_shard) == of_shard;
  }
  bool operator==(const Deletion&) const = default;
};

// Pending deletions: a node deletes a replica only on the coordinator's order, and the catalog
// keeps each order until the node has confirmed it, however long the node is away.
using DeletionsByNode = std::map<std::int64_t, std::vector<Deletion>>;

struct NodeRecord {
  std::string address;
  bool drained = false;
  // The newest that its program supported when it last joined.
  std::int32_t feature_level = kFirstFeatureLevel;
  std::int64_t run_id = 0;  // Of the process that last joined under this id.
  // A random number that requests to the node must carry. Each other process gets a new one.
  std::int64_t registration = 0;
};

}  // namespace gorgeous::coordinator
