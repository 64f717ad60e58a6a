#include "coordinator/replication/replicated_log.h"

#include <algorithm>
#include <thread>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/config.h"
#include "coordinator/partition.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// Each call takes a connection.
constexpr std::size_t kShardsAtOnce = 32;
// How long a replica may take after another has answered, unless that one took longer.
constexpr auto kMaxLag = 3s;
constexpr auto kLagCheckInterval = 20ms;
constexpr auto kRoomPatience = 2s;
constexpr auto kRoomCheckInterval = 10ms;

// One of these says that the node has changed nothing.
bool IsRefusal(const Status& error) {
  return error.code() == Code::kFailedPrecondition || error.code() == Code::kInvalidArgument;
}

std::vector<std::string> KeysOf(const internal::LogEntry& entry) {
  std::vector<std::string> keys = entry.upserts.keys;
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

internal::AppendRequest AppendTo(const Collection& collection, std::uint32_t shard) {
  internal::AppendRequest request;
  request.collection_id = collection.id;
  request.config = ConfigOf(collection);
  request.version = VersionOf(collection, shard);
  request.memory = ToApi(EvenPart(collection.budget, collection.shards.size()));
  request.keep_log = !std::ranges::all_of(collection.shards[shard].copies, &Copy::in_sync);
  return request;
}

Result<internal::AppendReply> Relay(NodeCalls& calls, const Collection& collection,
                                    std::uint32_t shard, std::int64_t from, std::int64_t to,
                                    const internal::Position& at, internal::Position& last) {
  internal::ReadLogRequest read;
  read.collection_id = collection.id;
  read.version = VersionOf(collection, shard);
  read.after = at;
  Result<internal::ReadLogReply> log =
      calls.Start<internal::ReadLogReply>(from, "readLog", read).get();
  if (!log.ok()) return calls.Blame(from, {&shard, 1}, log.status());
  last = log->last;
  internal::AppendRequest append = AppendTo(collection, shard);
  append.entries = std::move(log->entries);
  append.replayed = true;
  auto reply = calls.Start<internal::AppendReply>(to, "append", append).get();
  if (!reply.ok()) return calls.Blame(to, {&shard, 1}, reply.status());
  return reply;
}

std::map<std::uint32_t, ReplicatedLog::Replies> ReplicatedLog::Ask(
    const Collection& collection, std::map<std::uint32_t, internal::AppendRequest>& requests,
    const NodesByShard& nodes) {
  struct Waiting {
    std::uint32_t shard;
    std::int64_t node_id;
    std::future<Result<internal::AppendReply>> reply;
  };
  std::vector<Waiting> waiting;
  for (auto& [shard, request] : requests) {
    for (const std::int64_t node_id :
         nodes.empty() ? collection.shards[shard].InSync() : nodes.at(shard)) {
      waiting.push_back(
          {shard, node_id, calls_.Start<internal::AppendReply>(node_id, "append", request)});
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
      Result<internal::AppendReply> reply =
          ready ? call.reply.get()
                : Status(Code::kUnavailable, "it lags behind the other replicas");
      if (reply.ok()) {
        give_up_at.emplace(call.shard, now + std::max<Clock::duration>(kMaxLag, now - start));
      } else {
        reply = calls_.Blame(call.node_id, {&call.shard, 1}, reply.status());
      }
      replies[call.shard].emplace(call.node_id, std::move(reply));
      return true;
    });
  }
  return replies;
}

std::map<std::uint32_t, ReplicatedLog::Replies> ReplicatedLog::AskStates(
    const Collection& collection, std::span<const std::uint32_t> shards) {
  std::map<std::uint32_t, internal::AppendRequest> requests;
  for (const std::uint32_t shard : shards) {
    requests[shard] = AppendTo(collection, shard);
    requests[shard].with_migration_intents = !states_[shard].level;
  }
  return Ask(collection, requests, {});
}

Failures ReplicatedLog::Level(std::span<const std::uint32_t> shards) {
  const Result<CollectionPtr> collection = layout_.get();
  if (!collection.ok()) return FailAll(shards, collection.status());
  std::vector<std::uint32_t> doubtful;
  for (const std::uint32_t shard : shards) {
    const std::int64_t generation = (*collection)->shards[shard].generation;
    if (states_[shard].generation != generation) states_[shard] = {generation};
    if (!states_[shard].level) doubtful.push_back(shard);
  }
  Failures failures;
  for (std::span rest(doubtful); !rest.empty();) {
    const std::size_t count = std::min(rest.size(), kShardsAtOnce);
    failures.merge(LevelSome(rest.first(count)));
    rest = rest.subspan(count);
  }
  return failures;
}

Failures ReplicatedLog::LevelSome(std::span<const std::uint32_t> shards) {
  const Result<CollectionPtr> collection = layout_.get();
  if (!collection.ok()) return FailAll(shards, collection.status());
  Failures failures;
  NodesByShard aligned;
  Entries fences;
  for (auto& [shard, replies] : AskStates(**collection, shards)) {
    Result<std::vector<std::int64_t>> nodes = Align(**collection, shard, replies);
    if (nodes.ok()) {
      aligned[shard] = *std::move(nodes);
      fences[shard];
    } else {
      failures[shard] = nodes.status();
    }
  }
  // An append that is still on its way names a position that this empty entry leaves behind.
  failures.merge(AppendSome(fences, true, aligned));
  return failures;
}

Result<std::vector<std::int64_t>> ReplicatedLog::Align(const Collection& collection,
                                                       std::uint32_t shard, Replies& replies) {
  State& state = states_[shard];
  const auto best = std::ranges::max_element(replies, {}, [](const auto& entry) {
    return entry.second.ok() ? entry.second->position.sequence : -1;
  });
  RETURN_IF_ERROR(best->second.status());
  const internal::Position furthest = best->second->position;
  if (furthest.sequence < state.position.sequence) {
    // Whichever has not answered must not lose its place to a data folder from an old copy.
    for (const auto& [node_id, reply] : replies) RETURN_IF_ERROR(reply.status());
  }
  if (furthest.sequence == 0 && !collection.shards[shard].blank) {
    return calls_.Blame(best->first, {&shard, 1},
                        {Code::kUnavailable, "the node does not hold it"});
  }
  if (furthest.stamp == state.doubtful_stamp && listener_) listener_(state.doubtful_keys);
  state.migration_intents = best->second->migration_intents;
  state.next_from = furthest;

  std::vector<std::int64_t> aligned;
  for (auto& [node_id, reply] : replies) {
    if (reply.ok() && reply->position != furthest) {
      internal::Position last;
      reply = Relay(calls_, collection, shard, best->first, node_id, reply->position, last);
    }
    if (reply.ok() && reply->position == furthest) aligned.push_back(node_id);
  }
  return aligned;
}

Failures ReplicatedLog::Append(Entries entries, bool replayed) {
  Failures failures;
  while (!entries.empty()) {
    Entries some;
    while (!entries.empty() && some.size() < kShardsAtOnce)
      some.insert(entries.extract(entries.begin()));
    failures.merge(AppendSome(some, replayed, {}));
  }
  return failures;
}

Failures ReplicatedLog::AppendSome(Entries& entries, bool replayed, const NodesByShard& nodes) {
  const Result<CollectionPtr> collection = layout_.get();
  if (!collection.ok()) return FailAll(ShardsIn(entries), collection.status());
  std::map<std::uint32_t, internal::AppendRequest> requests;
  for (auto& [shard, entry] : entries) {
    entry.previous = states_[shard].next_from;
    entry.stamp = RandomId();
    internal::AppendRequest& request = requests[shard] = AppendTo(**collection, shard);
    request.replayed = replayed;
    request.entries.push_back(std::move(entry));
  }
  const std::map<std::uint32_t, Replies> replies = Ask(**collection, requests, nodes);
  const auto position_after = [&](std::uint32_t shard) {
    internal::Position position;
    position.sequence = requests[shard].entries[0].previous.sequence + 1;
    position.stamp = requests[shard].entries[0].stamp;
    return position;
  };
  Failures failures;
  NodesByShard survivors;
  for (const auto& [shard, own] : replies) {
    Result<std::vector<std::int64_t>> left = Survivors(shard, own, position_after(shard));
    if (left.ok()) {
      survivors[shard] = *std::move(left);
    } else {
      failures[shard] = left.status();
    }
  }
  if (const Status shrunk = Shrink(**collection, survivors); !shrunk.ok()) {
    failures.merge(FailAll(ShardsIn(survivors), shrunk));
  }

  for (const auto& [shard, own] : replies) {
    State& state = states_[shard];
    const internal::LogEntry& entry = requests[shard].entries[0];
    if (!failures.contains(shard)) {
      state.level = true;
      state.position = state.next_from = position_after(shard);
      state.doubtful_keys.clear();
      if (listener_) listener_(KeysOf(entry));
      if (entry.migration_number == 0) continue;
      state.migration_intents.number = entry.migration_number;
      state.migration_intents.keys.clear();
      for (const std::int32_t place : entry.migrated)
        state.migration_intents.keys.push_back(entry.upserts.keys[place]);
    } else if (state.level && !std::ranges::all_of(own, [](const auto& reply) {
                 return IsRefusal(reply.second.status());
               })) {
      state.level = false;
      state.doubtful_stamp = entry.stamp;
      state.doubtful_keys = KeysOf(entry);
    }
  }
  return failures;
}

Result<std::vector<std::int64_t>> ReplicatedLog::Survivors(std::uint32_t shard,
                                                           const Replies& replies,
                                                           const internal::Position& position) {
  Status failure(Code::kUnavailable,
                 fmt::format("shard {}: its replicas have moved on: try again", shard));
  Status behind;
  Status stalled;
  std::vector<std::int64_t> working;
  std::vector<std::int64_t> stuck;
  for (const auto& [node_id, reply] : replies) {
    if (!reply.ok() && failure.retryable()) failure = reply.status();
    if (!reply.ok() || reply->position != position) continue;
    const Status room = reply->__isset.backpressure
                            ? calls_.Blame(node_id, {&shard, 1}, FromApi(reply->backpressure))
                            : Status();
    const bool is_stuck = !room.ok() && room.code() != Code::kOverloaded;
    (is_stuck ? stuck : working).push_back(node_id);
    if (!room.ok()) (is_stuck ? stalled : behind) = room;
  }
  if (working.empty() && stuck.empty()) return failure;
  // One that cannot index at all would stop the others' writes for good.
  states_[shard].backpressure = working.empty() ? stalled : behind;
  return working.empty() ? stuck : working;
}

Status ReplicatedLog::Shrink(const Collection& collection, const NodesByShard& survivors) {
  if (std::ranges::all_of(survivors, [&](const auto& entry) {
        const Shard& shard = collection.shards[entry.first];
        return !shard.blank && shard.InSync().size() == entry.second.size();
      })) {
    return {};
  }
  CrashPoint("coordinator-shrinking");
  return layout_.edit([&](Collection& edited) {
    for (const auto& [shard, nodes] : survivors) {
      edited.shards[shard].blank = false;
      for (Copy& copy : edited.shards[shard].copies) {
        if (!copy.in_sync || std::ranges::count(nodes, copy.node_id) > 0) continue;
        LogWarning("shard {} of '{}': the replica on node {} is out of sync", shard, edited.name,
                   FormatId(copy.node_id));
        copy.in_sync = false;
      }
    }
    return Status();
  });
}

Failures ReplicatedLog::AwaitRoom(std::span<const std::uint32_t> shards) {
  const Clock::time_point deadline = Clock::now() + kRoomPatience;
  Failures failures;
  for (const std::uint32_t shard : shards) {
    State& state = states_[shard];
    const auto look = [&]() -> Status {
      ASSIGN_OR_RETURN(const CollectionPtr collection, layout_.get());
      ASSIGN_OR_RETURN(
          std::vector<std::int64_t> nodes,
          Survivors(shard, AskStates(*collection, {&shard, 1})[shard], state.position));
      RETURN_IF_ERROR(Shrink(*collection, {{shard, std::move(nodes)}}));
      return state.backpressure;
    };
    Status room = state.backpressure.ok() ? Status() : look();
    while (room.code() == Code::kOverloaded && Clock::now() < deadline) {
      std::this_thread::sleep_for(kRoomCheckInterval);
      room = look();
    }
    if (room.ok()) continue;
    failures[shard] = room;
    if (room.code() != state.backpressure.code()) state.level = false;
  }
  return failures;
}

}  // namespace gorgeous::coordinator
