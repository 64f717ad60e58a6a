#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "coordinator/replication/replicated_log.h"

namespace gorgeous::coordinator {

// Checked, and small enough for one entry of a log.
struct PointWrite {
  enum class Kind : std::uint8_t { kUpsert, kSetPayload, kRemove };
  struct Point {
    std::string key;
    std::string vector;  // For kUpsert, in the collection's element type.
    std::string payload;
  };

  Kind kind = Kind::kUpsert;
  std::vector<Point> points;           // No key twice.
  std::optional<api::Filter> only_if;  // For kRemove: points that fail it stay.
  std::size_t stored_bytes = 0;        // With the vectors that kSetPayload writes again.
};

// Turns writes of points into entries for their shards' logs. For one thread at a time; every
// method waits for nodes.
class PointWriter {
 public:
  // Keeps reads of points waiting until its result is let go.
  using ShutOutReads = std::function<Result<std::shared_ptr<void>>()>;

  PointWriter(NodeCalls& calls, Layout layout) : calls_(calls), log_(calls, std::move(layout)) {}

  ReplicatedLog& log() { return log_; }
  // False until it is known that no point is in two shards. Any thread may ask.
  bool settled() const { return settled_; }

  // True while one is known to be.
  bool has_doubles() const { return has_doubles_; }

  // Levels `shards`. With a router it levels all, and removes the old copies of moved points.
  Status Prepare(std::span<const std::uint32_t> shards);

  // The writes are of one kind and with one filter, and later ones win. Returns for each the number
  // of its keys that named a point, or 0 for an upsert.
  std::vector<Result<std::int64_t>> Write(std::span<const PointWrite* const> writes,
                                          const ShutOutReads& shut_out_reads);

  // Makes `keys` in `shards` of a build's plan what they are in `source_shards` of `source`. With
  // `same_places` a point stays in the shard of its number.
  Status Mirror(PointWriter& source, std::span<const std::uint32_t> source_shards,
                std::span<const std::uint32_t> shards, bool same_places,
                const std::vector<std::string>& keys);

 private:
  struct Found {
    std::vector<std::uint32_t> shards;
    std::string vector;
    std::string payload;
  };
  using Finds = std::map<std::string, Found, std::less<>>;
  struct Plan;

  Result<Finds> LookUp(const CollectionPtr& collection, internal::ReadPointsRequest request);
  std::int64_t LatestMigration(const Collection& collection);
  Status FinishMoves(const CollectionPtr& collection);
  Result<Plan> PlanWrites(std::span<const PointWrite* const> writes);
  Failures Commit(Plan& plan, const ShutOutReads& shut_out_reads);
  // For a plan with departures, which succeeds or fails as a whole.
  Status CommitMoves(Plan& plan, const ShutOutReads& shut_out_reads);
  Status Depart(ReplicatedLog::Entries departures);

  NodeCalls& calls_;
  ReplicatedLog log_;
  std::atomic<bool> settled_ = false;
  bool has_doubles_ = false;
};

}  // namespace gorgeous::coordinator
