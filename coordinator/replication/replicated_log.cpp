#include "coordinator/replication/replicated_log.h"

#include <algorithm>
#include <thread>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// Each call to a node takes a connection of its own, so this bounds those.
constexpr std::size_t kShardsAtOnce = 32;
// How long a replica may take after another has answered, unless that one took longer.
constexpr auto kMaxLag = 3s;
constexpr auto kLagCheckInterval = 20ms;
constexpr auto kMaxCapacityWait = 2s;
constexpr auto kCapacityCheckInterval = 10ms;

// After one of these errors the node has certainly changed nothing.
bool IsRefusal(const Status& error) {
  return error.code() == Code::kFailedPrecondition || error.code() == Code::kInvalidArgument;
}

std::vector<std::string> KeysOf(const LogEntry& entry) {
  std::vector<std::string> keys = entry.keys;
  keys.insert(keys.end(), entry.removals.begin(), entry.removals.end());
  return keys;
}

}  // namespace

Status FirstOf(const Failures& failures) {
  return failures.empty() ? Status() : failures.begin()->second;
}

Failures FailAll(std::span<const std::uint32_t> shards, const Status& error) {
  Failures failures;
  for (const std::uint32_t shard : shards) failures[shard] = error;
  return failures;
}

std::map<std::uint32_t, ReplicatedLog::Replies> ReplicatedLog::Exchange(
    const Collection& collection, const std::map<std::uint32_t, ShardAppend>& appends) {
  struct Waiting {
    std::uint32_t shard;
    std::int64_t node_id;
    std::future<Result<ReplicaState>> reply;
  };
  std::vector<Waiting> waiting;
  for (const auto& [shard, append] : appends) {
    auto replies =
        StartAppend(cluster_, collection, shard, append.nodes, append.entry, append.options);
    for (std::size_t i = 0; i < replies.size(); ++i) {
      waiting.push_back({shard, append.nodes[i], std::move(replies[i])});
    }
  }
  const Clock::time_point start = Clock::now();
  std::map<std::uint32_t, Clock::time_point> give_up_at;
  std::map<std::uint32_t, Replies> replies;
  while (!waiting.empty()) {
    waiting.front().reply.wait_for(kLagCheckInterval);
    const Clock::time_point now = Clock::now();
    std::erase_if(waiting, [&](Waiting& call) {
      const bool ready = call.reply.wait_for(0s) == std::future_status::ready;
      if (!ready && (!give_up_at.contains(call.shard) || now < give_up_at[call.shard]))
        return false;
      Result<ReplicaState> reply =
          ready ? call.reply.get()
                : Status(Code::kUnavailable, "it lags behind the other replicas");
      if (reply.ok()) {
        give_up_at.emplace(call.shard, now + std::max<Clock::duration>(kMaxLag, now - start));
      } else {
        reply = cluster_.AttributeTo(call.node_id, {&call.shard, 1}, reply.status());
      }
      replies[call.shard].emplace(call.node_id, std::move(reply));
      return true;
    });
  }
  return replies;
}

std::map<std::uint32_t, ReplicatedLog::Replies> ReplicatedLog::AskStates(
    const Collection& collection, std::span<const std::uint32_t> shards) {
  std::map<std::uint32_t, ShardAppend> appends;
  for (const std::uint32_t shard : shards) {
    appends[shard] = {.nodes = collection.shards[shard].InSync(),
                      .options = {.with_migration_intents = !states_[shard].reconciled}};
  }
  return Exchange(collection, appends);
}

Failures ReplicatedLog::Reconcile(std::span<const std::uint32_t> shards) {
  const Result<CollectionPtr> collection = shard_map_.get();
  if (!collection.ok()) return FailAll(shards, collection.status());
  std::vector<std::uint32_t> unreconciled;
  for (const std::uint32_t shard : shards) {
    const std::int64_t generation = (*collection)->shards[shard].generation;
    if (states_[shard].generation != generation) states_[shard] = {generation};
    if (!states_[shard].reconciled) unreconciled.push_back(shard);
  }
  Failures failures;
  for (std::span rest(unreconciled); !rest.empty();) {
    const std::size_t count = std::min(rest.size(), kShardsAtOnce);
    failures.merge(ReconcileSome(rest.first(count)));
    rest = rest.subspan(count);
  }
  return failures;
}

Failures ReplicatedLog::ReconcileSome(std::span<const std::uint32_t> shards) {
  const Result<CollectionPtr> collection = shard_map_.get();
  if (!collection.ok()) return FailAll(shards, collection.status());
  Failures failures;
  NodesByShard aligned;
  Entries barriers;
  for (auto& [shard, replies] : AskStates(**collection, shards)) {
    Result<std::vector<std::int64_t>> nodes = Align(**collection, shard, replies);
    if (nodes.ok()) {
      aligned[shard] = *std::move(nodes);
      barriers.emplace(shard, LogEntry());
    } else {
      failures[shard] = nodes.status();
    }
  }
  // The empty entry is a barrier. An old append that the network still holds names the position
  // before it, and so can no longer apply.
  failures.merge(AppendSome(barriers, {.skip_budget_check = true}, aligned));
  return failures;
}

Result<std::vector<std::int64_t>> ReplicatedLog::Align(const Collection& collection,
                                                       std::uint32_t shard, Replies& replies) {
  State& state = states_[shard];
  const auto best = std::ranges::max_element(replies, {}, [](const auto& entry) {
    return entry.second.ok() ? entry.second->position.sequence : -1;
  });
  RETURN_IF_ERROR(best->second.status());
  const LogPosition furthest = best->second->position;
  if (furthest.sequence < state.position.sequence) {
    // The replicas that answered have lost writes, perhaps to a data folder that was put back. One
    // that has not answered may still have those, and must not leave the set in their favour.
    for (const auto& [node_id, reply] : replies) RETURN_IF_ERROR(reply.status());
  }
  if (furthest.sequence == 0 && !collection.shards[shard].never_written) {
    return cluster_.AttributeTo(best->first, {&shard, 1},
                                {Code::kUnavailable, "the node does not hold it"});
  }
  if (furthest.stamp == state.unknown_stamp && listener_) listener_(state.unknown_keys);
  state.migration_intents = best->second->migration_intents;
  state.next_from = furthest;

  std::vector<std::int64_t> aligned;
  for (auto& [node_id, reply] : replies) {
    if (reply.ok() && reply->position != furthest) {
      LogPosition last;
      reply = RelayLog(cluster_, collection, shard, best->first, node_id, reply->position, last);
    }
    if (reply.ok() && reply->position == furthest) aligned.push_back(node_id);
  }
  return aligned;
}

Failures ReplicatedLog::Append(Entries entries, const AppendOptions& options) {
  Failures failures;
  while (!entries.empty()) {
    Entries some;
    while (!entries.empty() && some.size() < kShardsAtOnce)
      some.insert(entries.extract(entries.begin()));
    failures.merge(AppendSome(some, options, {}));
  }
  return failures;
}

Failures ReplicatedLog::AppendSome(Entries& entries, const AppendOptions& options,
                                   const NodesByShard& nodes) {
  const Result<CollectionPtr> collection = shard_map_.get();
  if (!collection.ok()) return FailAll(ShardsIn(entries), collection.status());
  std::map<std::uint32_t, ShardAppend> appends;
  for (auto& [shard, entry] : entries) {
    entry.previous = states_[shard].next_from;
    entry.stamp = RandomId();
    appends[shard] = {nodes.empty() ? (*collection)->shards[shard].InSync() : nodes.at(shard),
                      &entry, options};
  }
  const std::map<std::uint32_t, Replies> replies = Exchange(**collection, appends);
  Failures failures;
  NodesByShard survivors;
  for (const auto& [shard, own] : replies) {
    Result<std::vector<std::int64_t>> left = Survivors(shard, own, entries[shard].position());
    if (left.ok()) {
      survivors[shard] = *std::move(left);
    } else {
      failures[shard] = left.status();
    }
  }
  if (const Status recorded = RecordInSync(**collection, survivors); !recorded.ok()) {
    failures.merge(FailAll(ShardsIn(survivors), recorded));
  }

  for (const auto& [shard, own] : replies) {
    NoteOutcome(shard, entries[shard], own, !failures.contains(shard));
  }
  return failures;
}

void ReplicatedLog::NoteOutcome(std::uint32_t shard, const LogEntry& entry, const Replies& replies,
                                bool succeeded) {
  State& state = states_[shard];
  if (!succeeded) {
    const bool all_refused = std::ranges::all_of(
        replies, [](const auto& reply) { return IsRefusal(reply.second.status()); });
    if (all_refused || !state.reconciled) return;
    state.reconciled = false;
    state.unknown_stamp = entry.stamp;
    state.unknown_keys = KeysOf(entry);
    return;
  }
  state.reconciled = true;
  state.position = state.next_from = entry.position();
  state.unknown_keys.clear();
  if (listener_) listener_(KeysOf(entry));
  if (entry.migration_number == 0) return;
  state.migration_intents = {entry.migration_number};
  for (const std::int32_t index : entry.migrated) {
    state.migration_intents.keys.push_back(entry.keys[index]);
  }
}

Result<std::vector<std::int64_t>> ReplicatedLog::Survivors(std::uint32_t shard,
                                                           const Replies& replies,
                                                           const LogPosition& position) {
  Status failure(Code::kUnavailable,
                 fmt::format("shard {}: its replicas have moved on: try again", shard));
  Status behind;
  Status stalled;
  std::vector<std::int64_t> working;
  std::vector<std::int64_t> stuck;
  for (const auto& [node_id, reply] : replies) {
    if (!reply.ok() && failure.retryable()) failure = reply.status();
    if (!reply.ok() || reply->position != position) continue;
    const Status backpressure = cluster_.AttributeTo(node_id, {&shard, 1}, reply->backpressure);
    const bool is_stuck = !backpressure.ok() && backpressure.code() != Code::kOverloaded;
    (is_stuck ? stuck : working).push_back(node_id);
    if (!backpressure.ok()) (is_stuck ? stalled : behind) = backpressure;
  }
  if (working.empty() && stuck.empty()) return failure;
  // A replica that cannot index at all leaves the set, or it would stop the writes for good.
  states_[shard].backpressure = working.empty() ? stalled : behind;
  return working.empty() ? stuck : working;
}

Status ReplicatedLog::RecordInSync(const Collection& collection, const NodesByShard& survivors) {
  if (std::ranges::all_of(survivors, [&](const auto& entry) {
        const Shard& shard = collection.shards[entry.first];
        return !shard.never_written && shard.InSync().size() == entry.second.size();
      })) {
    return {};
  }
  CrashPoint("coordinator-shrinking");
  return shard_map_.edit([&](Collection& edited) {
    for (const auto& [shard, nodes] : survivors) {
      edited.shards[shard].never_written = false;
      for (Replica& replica : edited.shards[shard].replicas) {
        if (!replica.in_sync || std::ranges::count(nodes, replica.node_id) > 0) continue;
        LogWarning("shard {} of '{}': the replica on node {} is out of sync", shard, edited.name,
                   FormatId(replica.node_id));
        replica.in_sync = false;
      }
    }
    return Status();
  });
}

Failures ReplicatedLog::AwaitCapacity(std::span<const std::uint32_t> shards) {
  const Clock::time_point deadline = Clock::now() + kMaxCapacityWait;
  Failures failures;
  for (const std::uint32_t shard : shards) {
    State& state = states_[shard];
    const auto ask_again = [&]() -> Status {
      ASSIGN_OR_RETURN(const CollectionPtr collection, shard_map_.get());
      ASSIGN_OR_RETURN(
          std::vector<std::int64_t> nodes,
          Survivors(shard, AskStates(*collection, {&shard, 1})[shard], state.position));
      RETURN_IF_ERROR(RecordInSync(*collection, {{shard, std::move(nodes)}}));
      return state.backpressure;
    };
    Status backpressure = state.backpressure.ok() ? Status() : ask_again();
    while (backpressure.code() == Code::kOverloaded && Clock::now() < deadline) {
      std::this_thread::sleep_for(kCapacityCheckInterval);
      backpressure = ask_again();
    }
    if (backpressure.ok()) continue;
    failures[shard] = backpressure;
    if (backpressure.code() != state.backpressure.code()) state.reconciled = false;
  }
  return failures;
}

}  // namespace gorgeous::coordinator
