#include "coordinator/replication/replica_log.h"

#include <algorithm>

#include "coordinator/membership/node_client.h"
#include "coordinator/membership/node_messages.h"
#include "coordinator/placement/budgets.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

internal::Position ToWire(const LogPosition& position) {
  internal::Position wire;
  wire.sequence = position.sequence;
  wire.stamp = position.stamp;
  return wire;
}

LogPosition FromWire(const internal::Position& wire) { return {wire.sequence, wire.stamp}; }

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
  request.memory = ToApi(EvenPart(collection.budget, collection.shards.size()));
  request.keep_log = !std::ranges::all_of(collection.shards[shard].replicas, &Replica::in_sync);
  request.replayed = options.skip_budget_check;
  request.with_migration_intents = options.with_migration_intents;
  return request;
}

std::future<Result<ReplicaState>> SendAppend(NodeClient& nodes, std::int64_t node_id,
                                             internal::AppendRequest& request) {
  const auto promise = std::make_shared<std::promise<Result<ReplicaState>>>();
  nodes.Call(node_id, request, Clock::now() + NodeClient::kTimeout, WaitPolicy::kWhileNodeIsHeard,
             [promise](Result<internal::AppendReply> reply) {
               if (!reply.ok()) return promise->set_value(reply.status());
               internal::MigrationIntents& intents = reply->migration_intents;
               promise->set_value(ReplicaState{
                   FromWire(reply->position),
                   reply->__isset.backpressure ? FromApi(reply->backpressure) : Status(),
                   {intents.number, std::move(intents.keys)}});
             });
  return promise->get_future();
}

}  // namespace

std::vector<std::future<Result<ReplicaState>>> StartAppend(
    const Cluster& cluster, const Collection& collection, std::uint32_t shard,
    std::span<const std::int64_t> nodes, LogEntry* entry, const AppendOptions& options) {
  internal::AppendRequest request = AppendRequestFor(collection, shard, options);
  if (entry != nullptr) {
    internal::LogEntry& wire = request.entries.emplace_back();
    wire.previous = ToWire(entry->previous);
    wire.stamp = entry->stamp;
    wire.migration_number = entry->migration_number;
    SwapContents(*entry, wire);
  }
  std::vector<std::future<Result<ReplicaState>>> replies;
  replies.reserve(nodes.size());
  for (const std::int64_t node_id : nodes) {
    replies.push_back(SendAppend(cluster.nodes, node_id, request));
  }
  if (entry != nullptr) SwapContents(*entry, request.entries[0]);
  return replies;
}

Result<ReplicaState> ReadReplicaState(const Cluster& cluster, const Collection& collection,
                                      std::uint32_t shard, std::int64_t node_id) {
  internal::AppendRequest no_entries = AppendRequestFor(collection, shard, {});
  return SendAppend(cluster.nodes, node_id, no_entries).get();
}

Result<ReplicaState> RelayLog(const Cluster& cluster, const Collection& collection,
                              std::uint32_t shard, std::int64_t from, std::int64_t to,
                              const LogPosition& at, LogPosition& last) {
  internal::ReadLogRequest read;
  read.collection_id = collection.id;
  read.version = VersionOf(collection, shard);
  read.after = ToWire(at);
  Result<internal::ReadLogReply> log = cluster.nodes.Start(from, read).get();
  if (!log.ok()) return cluster.AttributeTo(from, {&shard, 1}, log.status());
  last = FromWire(log->last);
  internal::AppendRequest append = AppendRequestFor(collection, shard, {.skip_budget_check = true});
  append.entries = std::move(log->entries);
  Result<ReplicaState> state = SendAppend(cluster.nodes, to, append).get();
  if (!state.ok()) return cluster.AttributeTo(to, {&shard, 1}, state.status());
  return state;
}

}  // namespace gorgeous::coordinator
