#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/points/point_key.h"
#include "common/vector/memory_budget.h"
#include "common/vector/space.h"

// What the catalog holds. docs/architecture.md gives the encodings.
namespace gorgeous::coordinator {

struct Shard {
  std::int64_t node_id = 0;
  std::int64_t generation = 0;     // The job that last built it, or 0 before the first.
  std::uint64_t points = 0;        // As the last job saw them. Writes do not reach the catalog.
  std::uint64_t budget_bytes = 0;  // Its part of the collection's budget, if that is in bytes.

  bool operator==(const Shard&) const = default;
};

struct Collection {
  std::string name;
  std::int64_t id = 0;
  Space space;
  IdType id_type = IdType::kInt64;
  MemoryBudget budget;
  // Made by an import that is still running, and dropped unless that succeeds.
  bool provisional = false;
  std::vector<Shard> shards;

  std::uint64_t points() const;
};

using CollectionPtr = std::shared_ptr<const Collection>;

// The refusal of what a provisional collection cannot promise to keep.
Status StillImporting(const Collection& collection);

// The values of both enums are stored, and equal those in thrift/gorgeous.thrift.
enum class JobKind : std::uint8_t { kImport = 1, kRebuild = 2 };
enum class JobState : std::uint8_t { kRunning = 1, kSucceeded = 2, kFailed = 3, kCancelled = 4 };

struct Job {
  std::int64_t id = 0;
  JobKind kind = JobKind::kImport;
  JobState state = JobState::kRunning;
  std::string collection;
  std::uint64_t rows = 0;
  std::int64_t started_at_ms = 0;
  std::int64_t ended_at_ms = 0;
  Status error;  // Set if it failed or was cancelled.

  // Not stored.
  std::string step;
  double progress = 0;
};

std::string Encode(const Collection& collection);
Result<Collection> DecodeCollection(std::string_view value);

std::string Encode(const Job& job);
Result<Job> DecodeJob(std::string_view value);

}  // namespace gorgeous::coordinator
