#include "coordinator/membership/replica_deleter.h"

#include <algorithm>

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/membership/catalog_copier.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kDeletionTimeout{10};
constexpr std::chrono::seconds kDeletionRetryDelay{1};

// Whether a replica serves the shard, on a node that knows from its copy of the catalog that it
// does.
bool IsServed(const Cluster& cluster, const NodeStates& nodes, const Collection& collection,
              std::uint32_t shard) {
  if (collection.shards[shard].never_written) return true;
  return std::ranges::any_of(collection.shards[shard].InSync(), [&](std::int64_t node_id) {
    const internal::ReplicaReport* report = FindReport(nodes, node_id, collection, shard);
    return report != nullptr && report->active && HasJoined(nodes, node_id) &&
           cluster.copier.Holds(node_id, collection.revision);
  });
}

}  // namespace

DeletionBatch ReplicaDeleter::Due(std::int64_t node_id) const {
  const ClusterViewPtr view = cluster_.catalog.view();
  CollectionPtr collection;  // That of the last deletion, which is usually that of the next.
  std::optional<NodeStates> nodes;
  std::map<std::int64_t, bool> all_served;  // By collection.
  return DueDeletions(*view, node_id, [&](const Deletion& deletion) {
    if (!deletion.shard) return false;
    if (!collection || collection->id != deletion.collection_id)
      collection = view->FindById(deletion.collection_id);
    if (!collection) return false;
    if (!nodes) nodes = membership_.States();
    const auto is_served = [&](std::uint32_t shard) {
      return IsServed(cluster_, *nodes, *collection, shard);
    };
    const std::uint32_t shard = *deletion.shard;
    if (shard < collection->shards.size() &&
        collection->shards[shard].generation == deletion.generation) {
      return !is_served(shard);
    }
    // A new generation may have spread the points over all shards.
    const auto [known, is_new] = all_served.try_emplace(collection->id);
    if (is_new) known->second = std::ranges::all_of(collection->AllShards(), is_served);
    return !known->second;
  });
}

void ReplicaDeleter::OnHeartbeat(std::int64_t node_id, bool has_just_connected) {
  const bool any_due = !Due(node_id).records.empty();
  MutexLock lock(mutex_);
  Peer& peer = peers_[node_id];
  if (has_just_connected) peer.retry_at = {};
  if (peer.calling || cluster_.runtime.Now() < peer.retry_at) return;
  if (!any_due) return membership_.MarkJoined(node_id);
  peer.calling = true;
  lock.unlock();
  cluster_.runtime.Spawn(CallWhileWanted(node_id));
}

// The first round's reports show the new replicas, which can make the deletion of the old ones due.
Task<> ReplicaDeleter::SendToAll() {
  co_await SendToEach(/*only_where_due=*/false);
  co_await SendToEach(/*only_where_due=*/true);
}

Task<> ReplicaDeleter::SendToEach(bool only_where_due) {
  std::vector<Future<Status>> calls;
  const ClusterViewPtr view = cluster_.catalog.view();
  for (const auto& [node_id, record] : view->nodes()) {
    if (!membership_.IsConnected(node_id) || (only_where_due && Due(node_id).records.empty())) {
      continue;
    }
    MutexLock lock(mutex_);
    Peer& peer = peers_[node_id];
    peer.waiting.push_back(calls.emplace_back(cluster_.runtime));
    if (std::exchange(peer.calling, true)) continue;
    lock.unlock();
    cluster_.runtime.Spawn(CallWhileWanted(node_id));
  }
  for (const Future<Status>& call : calls) static_cast<void>(co_await call.Get());
}

Task<> ReplicaDeleter::CallWhileWanted(std::int64_t node_id) {
  for (bool more = true; more;) {
    std::int64_t serial = 0;
    std::vector<Future<Status>> waiting;
    {
      const MutexLock lock(mutex_);
      serial = ++last_serial_;
      waiting.swap(peers_[node_id].waiting);
    }
    const Status outcome = co_await Catching(Call(node_id, serial));
    if (!outcome.ok()) {
      LogWarning("node {} will be sent its deletions later: {}", FormatId(node_id),
                 outcome.message());
    }
    membership_.MarkJoined(node_id);
    {
      const MutexLock lock(mutex_);
      Peer& peer = peers_[node_id];
      if (!outcome.ok()) peer.retry_at = cluster_.runtime.Now() + kDeletionRetryDelay;
      more = peer.calling = !peer.waiting.empty();
    }
    for (const Future<Status>& call : waiting) call.Set(outcome);
  }
}

Task<Status> ReplicaDeleter::Call(std::int64_t node_id, std::int64_t serial) {
  // A node should be able to tell a later coordinator why its replicas are gone. But one whose disk
  // is too full for its copy of the catalog needs its deletions all the more.
  const std::int64_t revision = cluster_.catalog.view()->cluster().revision;
  static_cast<void>(co_await cluster_.copier.AwaitHeld(node_id, revision));

  const DeletionBatch batch = Due(node_id);
  internal::DeleteReplicasRequest request;
  request.serial = serial;
  for (const Deletion& deletion : batch.deletions) {
    internal::ReplicaDeletion& order = request.deletions.emplace_back();
    order.collection_id = deletion.collection_id;
    if (deletion.generation) order.__set_generation(*deletion.generation);
    if (deletion.shard) order.__set_shard(static_cast<std::int32_t>(*deletion.shard));
    order.set_aside = deletion.set_aside;
  }
  const auto pending =
      cluster_.nodes.Start(node_id, request, {cluster_.runtime.Now() + kDeletionTimeout});
  CO_ASSIGN_OR_RETURN(internal::DeleteReplicasReply reply, co_await pending.Get());
  membership_.UpdateReport(node_id, std::move(reply.report));
  if (batch.records.empty()) co_return Status();
  co_return co_await cluster_.WriteCatalog(
      [&] { return ClearDeletions(cluster_.catalog, node_id, batch.records); });
}

}  // namespace gorgeous::coordinator
