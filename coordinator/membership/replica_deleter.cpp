#include "coordinator/membership/replica_deleter.h"

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/membership/node_client.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kDeletionTimeout{10};
constexpr std::chrono::seconds kDeletionRetryDelay{1};

}  // namespace

void ReplicaDeleter::OnHeartbeat(std::int64_t node_id, bool has_connected) {
  MutexLock lock(mutex_);
  Peer& peer = peers_[node_id];
  if (has_connected) peer.retry_at = {};
  if (peer.calling || Clock::now() < peer.retry_at) return;
  if (DueDeletions(*catalog_.view(), node_id).deletions.empty()) {
    return membership_.MarkReady(node_id);
  }
  const Call call = Begin(node_id);
  lock.unlock();
  Send(call);
}

void ReplicaDeleter::SendToAll(std::function<void()> done) {
  const SharedGuard all_ended = SharedGuard::Of(std::move(done));
  const ClusterViewPtr view = catalog_.view();
  for (const auto& [node_id, record] : view->nodes()) {
    if (!membership_.IsConnected(node_id)) continue;
    MutexLock lock(mutex_);
    Peer& peer = peers_[node_id];
    peer.waiting.push_back(all_ended);
    if (peer.calling) continue;
    const Call call = Begin(node_id);
    lock.unlock();
    Send(call);
  }
}

ReplicaDeleter::Call ReplicaDeleter::Begin(std::int64_t node_id) {
  Peer& peer = peers_[node_id];
  peer.calling = true;
  return {node_id, ++last_serial_, std::exchange(peer.waiting, {})};
}

void ReplicaDeleter::Send(const Call& call) {
  const DeletionBatch batch = DueDeletions(*catalog_.view(), call.node_id);
  internal::DeleteReplicasRequest request;
  request.serial = call.serial;
  for (const Deletion& deletion : batch.deletions) {
    internal::ReplicaDeletion& order = request.deletions.emplace_back();
    order.collection_id = deletion.collection_id;
    if (deletion.generation) order.__set_generation(*deletion.generation);
    if (deletion.shard) order.__set_shard(static_cast<std::int32_t>(*deletion.shard));
  }
  // Each step holds a copy of `call`, and with it the guards of those who wait.
  const auto take_reply = [this, call,
                           records = batch.records](Result<internal::DeleteReplicasReply> reply) {
    if (!reply.ok()) return End(call.node_id, reply.status());
    membership_.UpdateReport(call.node_id, std::move(reply->report));
    if (records.empty()) return End(call.node_id, {});
    const Status queued = catalog_pool_.Submit([this, call, records] {
      End(call.node_id, ClearDeletions(catalog_, call.node_id, records));
    });
    if (!queued.ok()) End(call.node_id, queued);
  };
  nodes_.Call(call.node_id, request, Clock::now() + kDeletionTimeout, WaitPolicy::kUntilDeadline,
              take_reply);
}

void ReplicaDeleter::End(std::int64_t node_id, const Status& outcome) {
  if (!outcome.ok()) {
    LogWarning("node {} will be sent its deletions later: {}", FormatId(node_id),
               outcome.message());
  }
  membership_.MarkReady(node_id);
  MutexLock lock(mutex_);
  Peer& peer = peers_[node_id];
  peer.calling = false;
  if (!outcome.ok()) peer.retry_at = Clock::now() + kDeletionRetryDelay;
  if (peer.waiting.empty()) return;
  const Call next = Begin(node_id);
  lock.unlock();
  Send(next);
}

}  // namespace gorgeous::coordinator
