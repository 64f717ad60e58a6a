#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "coordinator/node_calls.h"

namespace gorgeous::coordinator {

// Why some shards failed.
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

// Where a collection's shards are: in the catalog, or in the plan of a build.
struct Layout {
  std::function<Result<CollectionPtr>()> get;
  std::function<Status(const CollectionEdit&)> edit;
};

// Asks only for the replica's state, until entries are added.
internal::AppendRequest AppendTo(const Collection& collection, std::uint32_t shard);

// Has one replica, which is `at`, take some of the entries that another has. Returns its state
// then, and in `last` the other's position. kNotFound if the other's log does not lead on from
// `at`.
Result<internal::AppendReply> Relay(NodeCalls& calls, const Collection& collection,
                                    std::uint32_t shard, std::int64_t from, std::int64_t to,
                                    const internal::Position& at, internal::Position& last);

// Keeps the logs of each shard's in-sync replicas equal. docs/replication.md has the argument.
// For one thread at a time; every method waits for nodes.
class ReplicatedLog {
 public:
  using Entries = std::map<std::uint32_t, internal::LogEntry>;  // By shard.
  // Told the keys of each entry that applies, even one that was thought to have failed.
  using Listener = std::function<void(std::span<const std::string>)>;

  ReplicatedLog(NodeCalls& calls, Layout layout) : calls_(calls), layout_(std::move(layout)) {}

  const Layout& layout() const { return layout_; }
  void Listen(Listener listener) { listener_ = std::move(listener); }

  // Brings the replicas of each shard that is in doubt to one position, after which no earlier
  // append can still apply. Those that cannot be brought there leave the in-sync set.
  Failures Level(std::span<const std::uint32_t> shards);
  void Doubt(std::uint32_t shard) { states_[shard].level = false; }
  void DoubtAll() {
    for (auto& entry : states_) entry.second.level = false;
  }

  // These are for shards that are level.

  // Fills in the entries' positions. A shard succeeds once every replica in its set has its entry.
  Failures Append(Entries entries, bool replayed);
  // Waits a while for the shards whose indexing is behind.
  Failures AwaitRoom(std::span<const std::uint32_t> shards);
  const internal::Position& position(std::uint32_t shard) { return states_[shard].position; }
  internal::MigrationIntents& migration_intents(std::uint32_t shard) {
    return states_[shard].migration_intents;
  }

 private:
  using Replies = std::map<std::int64_t, Result<internal::AppendReply>>;  // By node.
  using NodesByShard = std::map<std::uint32_t, std::vector<std::int64_t>>;

  struct State {
    std::int64_t generation = 0;
    bool level = false;
    internal::Position position;   // The last that every in-sync replica was known to have.
    internal::Position next_from;  // The same, except while it is being levelled.
    Status backpressure;
    internal::MigrationIntents migration_intents;
    // An entry that failed, and may yet have applied.
    std::int64_t doubtful_stamp = 0;
    std::vector<std::string> doubtful_keys;
  };

  std::map<std::uint32_t, Replies> Ask(const Collection& collection,
                                       std::map<std::uint32_t, internal::AppendRequest>& requests,
                                       const NodesByShard& nodes);
  std::map<std::uint32_t, Replies> AskStates(const Collection& collection,
                                             std::span<const std::uint32_t> shards);
  Failures LevelSome(std::span<const std::uint32_t> shards);
  // Returns the nodes that are at the furthest position.
  Result<std::vector<std::int64_t>> Align(const Collection& collection, std::uint32_t shard,
                                          Replies& replies);
  // To `nodes` alone, or with none given to each shard's whole set. It uses the entries up.
  Failures AppendSome(Entries& entries, bool replayed, const NodesByShard& nodes);
  // Notes the shard's room, and returns the nodes at `position` that can stay in its set.
  Result<std::vector<std::int64_t>> Survivors(std::uint32_t shard, const Replies& replies,
                                              const internal::Position& position);
  // Takes all others out of each shard's set.
  Status Shrink(const Collection& collection, const NodesByShard& survivors);

  NodeCalls& calls_;
  const Layout layout_;
  Listener listener_;
  std::map<std::uint32_t, State> states_;
};

}  // namespace gorgeous::coordinator
