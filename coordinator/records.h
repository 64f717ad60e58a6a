#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/points/point_key.h"
#include "common/vector/memory_budget.h"
#include "common/vector/space.h"

// What the catalog holds. docs/architecture.md gives the encodings.
namespace gorgeous::coordinator {

class Router;

// A replica's place.
struct Copy {
  std::int64_t node_id = 0;
  bool in_sync = true;  // It has every acknowledged write.
  // Unless 0, it is being made to take the place of this node's, which goes once it is in sync.
  std::int64_t replaces = 0;

  bool operator==(const Copy&) const = default;
};

struct Shard {
  std::vector<Copy> copies;        // On different nodes, and at least one in sync.
  std::int64_t generation = 0;     // Random, and new with each build. 0 before the first.
  std::uint64_t points = 0;        // As the last build saw them. Writes do not reach the catalog.
  std::uint64_t budget_bytes = 0;  // Its part of the collection's budget, if that is in bytes.
  // It has had no write and no build, so its nodes may never have heard of it.
  bool blank = true;

  // Null if there is none.
  const Copy* CopyOn(std::int64_t node_id) const;
  Copy* CopyOn(std::int64_t node_id);
  const Copy* ReplacementOf(std::int64_t node_id) const;
  std::vector<std::int64_t> InSync() const;

  bool operator==(const Shard&) const = default;
};

// The values are stored, and equal those in thrift/gorgeous.thrift.
enum class Partitioning : std::uint8_t { kHash = 1, kSimilarity = 2 };

struct Collection {
  std::string name;
  std::int64_t id = 0;
  Space space;
  IdType id_type = IdType::kInt64;
  MemoryBudget budget;
  // Made by an import that is still running, and dropped unless that succeeds.
  bool provisional = false;
  Partitioning partitioning = Partitioning::kSimilarity;
  std::uint32_t replicas = 1;
  std::vector<Shard> shards;
  // The generation that learned the router, which has records of its own. With 0 there is none,
  // and a point's shard follows from its id.
  std::int64_t router_id = 0;
  std::shared_ptr<const Router> router;

  std::uint64_t points() const;
  std::vector<std::uint32_t> AllShards() const;
};

using CollectionPtr = std::shared_ptr<const Collection>;

// The refusal of what a provisional collection cannot promise to keep.
Status StillImporting(const Collection& collection);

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

// All that is needed to take a job up again after a restart. Each kind uses some of it.
struct JobGoal {
  std::uint32_t shard = 0;
  std::int64_t from_node = 0;
  std::int64_t to_node = 0;
  std::uint32_t shards = 0;
  std::uint32_t replicas = 0;
  Partitioning partitioning = Partitioning::kSimilarity;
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
  std::int64_t generation = 0;  // The one that it is building, if any.

  // Not stored.
  std::string step;
  double progress = 0;

  bool survives_restarts() const {
    return kind != JobKind::kImport && kind != JobKind::kRebuild && kind != JobKind::kBackup;
  }
};

// Replicas that a node is to remove. Each field that is set narrows it.
struct Drop {
  std::int64_t collection_id = 0;
  std::optional<std::int64_t> generation;
  std::optional<std::uint32_t> shard;

  bool operator==(const Drop&) const = default;
};

using DropsByNode = std::map<std::int64_t, std::vector<Drop>>;

struct NodeRecord {
  std::string address;
  bool drained = false;
};

std::string Encode(const Collection& collection);
Result<Collection> DecodeCollection(std::string_view value);

std::string Encode(const Job& job);
Result<Job> DecodeJob(std::string_view value);

std::string Encode(const DropsByNode& drops);
Result<DropsByNode> DecodeDrops(std::string_view value);

}  // namespace gorgeous::coordinator
