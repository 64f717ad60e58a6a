#include "coordinator/replication/replica_log.h"

#include <algorithm>

#include "coordinator/membership/catalog_copier.h"
#include "coordinator/membership/node_messages.h"
#include "coordinator/placement/budgets.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

// How long a replica may take after another has answered, unless that one took longer.
constexpr std::chrono::seconds kMaxLag{3};

internal::Position ToWire(const LogPosition& position) {
  internal::Position wire;
  wire.sequence = position.sequence;
  wire.stamp = position.stamp;
  wire.epoch = position.epoch;
  return wire;
}

LogPosition FromWire(const internal::Position& wire) {
  return {wire.sequence, wire.stamp, wire.epoch};
}

void SwapContents(LogEntry& entry, internal::LogEntry& wire) {
  entry.keys.swap(wire.upserts.keys);
  entry.vectors.swap(wire.upserts.vectors);
  entry.payloads.swap(wire.upserts.payloads);
  entry.removals.swap(wire.removals);
  entry.migrated.swap(wire.migrated);
}

// With no entries yet.
internal::AppendRequest AppendRequestFor(const Collection& collection, std::uint32_t shard,
                                         const AppendOptions& options) {
  internal::AppendRequest request;
  request.collection_id = collection.id;
  request.config = ConfigOf(collection);
  request.version = VersionOf(collection, shard);
  request.memory = ToApi(BudgetForWrites(collection, shard));
  request.keep_log = !std::ranges::all_of(collection.shards[shard].replicas, &Replica::in_sync);
  request.replayed = options.skip_budget_check;
  request.with_migration_intents = options.with_migration_intents;
  if (options.activate_at) request.__set_activate_at(ToWire(*options.activate_at));
  return request;
}

Future<Result<ReplicaState>> SendAppend(NodeClient& nodes, std::int64_t node_id,
                                        internal::AppendRequest& request, const Signal& arrived) {
  Future<Result<ReplicaState>> state(arrived);
  nodes.Call(node_id, request, nodes.UsualLimits(), [state](Result<internal::AppendReply> reply) {
    if (!reply.ok()) return state.Set(reply.status());
    internal::MigrationIntents& intents = reply->migration_intents;
    state.Set(ReplicaState{FromWire(reply->position),
                           reply->__isset.backpressure ? FromApi(reply->backpressure) : Status(),
                           {intents.number, std::move(intents.keys)},
                           reply->active,
                           reply->loss_accepted});
  });
  return state;
}

// An append to one replica that is under way.
struct PendingAppend {
  bool ready() const { return state.ready() && (!copy_held || copy_held->ready()); }

  Result<ReplicaState> Take() const {
    Result<ReplicaState> reply = state.Take();
    if (reply.ok() && copy_held) RETURN_IF_ERROR(copy_held->Take());
    return reply;
  }

  std::uint32_t shard;
  std::int64_t node_id;
  Future<Result<ReplicaState>> state;
  std::optional<Future<Status>> copy_held;  // Unset if the node has the record already.
};

void StartAppend(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                 const ShardAppend& append, const Signal& arrived,
                 std::vector<PendingAppend>& pending) {
  internal::AppendRequest request = AppendRequestFor(collection, shard, append.options);
  LogEntry* entry = append.entry;
  if (entry != nullptr) {
    request.__set_activate_at(ToWire(entry->position()));
    internal::LogEntry& wire = request.entries.emplace_back();
    wire.previous = ToWire(entry->previous);
    wire.stamp = entry->stamp;
    wire.epoch = entry->epoch;
    wire.migration_number = entry->migration_number;
    SwapContents(*entry, wire);
  }
  for (const std::int64_t node_id : append.nodes) {
    pending.push_back({shard, node_id, SendAppend(cluster.nodes, node_id, request, arrived)});
    if (entry == nullptr || cluster.copier.Holds(node_id, collection.revision)) continue;
    cluster.copier.WhenHeld(node_id, collection.revision,
                            [held = pending.back().copy_held.emplace(arrived)](
                                const Status& outcome) { held.Set(outcome); });
  }
  if (entry != nullptr) SwapContents(*entry, request.entries[0]);
}

Task<Result<ReplicaState>> AppendToOne(const Cluster& cluster, std::uint32_t shard,
                                       std::int64_t node_id, internal::AppendRequest& request) {
  const auto pending = SendAppend(cluster.nodes, node_id, request, Signal(cluster.runtime));
  Result<ReplicaState> state = co_await pending.Get();
  if (!state.ok()) co_return cluster.AttributeTo(node_id, shard, state.status());
  co_return state;
}

}  // namespace

Task<std::map<std::uint32_t, ReplicaReplies>> AppendToReplicas(
    const Cluster& cluster, const Collection& collection,
    const std::map<std::uint32_t, ShardAppend>& appends) {
  const Signal arrived(cluster.runtime);
  std::vector<PendingAppend> pending;
  for (const auto& entry : appends) {
    StartAppend(cluster, collection, entry.first, entry.second, arrived, pending);
  }
  const Clock::time_point start = cluster.runtime.Now();
  std::map<std::uint32_t, Clock::time_point> give_up_at;
  std::map<std::uint32_t, ReplicaReplies> replies;
  // Returns whether the call is settled.
  const auto collect = [&](const PendingAppend& call) {
    const Clock::time_point now = cluster.runtime.Now();
    const bool ready = call.ready();
    if (!ready && (!give_up_at.contains(call.shard) || now < give_up_at[call.shard])) return false;
    Result<ReplicaState> reply =
        ready ? call.Take() : Status(Code::kUnavailable, "it lags behind the other replicas");
    if (reply.ok()) {
      give_up_at.emplace(call.shard, now + std::max<Clock::duration>(kMaxLag, now - start));
    } else {
      reply = cluster.AttributeTo(call.node_id, call.shard, reply.status());
    }
    replies[call.shard].emplace(call.node_id, std::move(reply));
    return true;
  };
  for (std::erase_if(pending, collect); !pending.empty(); std::erase_if(pending, collect)) {
    Clock::time_point until = Clock::time_point::max();
    for (const PendingAppend& call : pending) {
      if (give_up_at.contains(call.shard)) until = std::min(until, give_up_at[call.shard]);
    }
    co_await arrived.WaitUntil(until);
  }
  co_return replies;
}

Task<Result<ReplicaState>> ReadReplicaState(const Cluster& cluster, const Collection& collection,
                                            std::uint32_t shard, std::int64_t node_id,
                                            std::optional<LogPosition> activate_at) {
  internal::AppendRequest no_entries =
      AppendRequestFor(collection, shard, {.activate_at = activate_at});
  co_return co_await AppendToOne(cluster, shard, node_id, no_entries);
}

Task<Result<ReplicaState>> RelayLog(const Cluster& cluster, const Collection& collection,
                                    std::uint32_t shard, std::int64_t from, std::int64_t to,
                                    LogPosition at, LogPosition& last) {
  internal::ReadLogRequest read;
  read.collection_id = collection.id;
  read.version = VersionOf(collection, shard);
  read.after = ToWire(at);
  Result<internal::ReadLogReply> log = co_await cluster.nodes.Ask(from, read);
  if (!log.ok()) co_return cluster.AttributeTo(from, shard, log.status());
  last = FromWire(log->last);
  internal::AppendRequest append = AppendRequestFor(collection, shard, {.skip_budget_check = true});
  append.entries = std::move(log->entries);
  co_return co_await AppendToOne(cluster, shard, to, append);
}

}  // namespace gorgeous::coordinator
