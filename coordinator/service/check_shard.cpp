// The service's checkShard: has each replica of a shard verified as of one write, and compares
// them.

#include <algorithm>

#include "coordinator/replication/replica_check.h"
#include "coordinator/service/components.h"
#include "coordinator/service/handlers.h"

namespace gorgeous::coordinator {
namespace {

// Collects the replicas' findings.
class ShardCheck {
 public:
  ShardCheck(const Cluster& cluster, CollectionPtr collection, std::uint32_t shard)
      : cluster_(cluster), collection_(std::move(collection)), shard_(shard) {}

  void Add(std::int64_t node_id, const Result<ReplicaFindings>& reply) {
    if (!reply.ok()) return Add(node_id, reply.status());
    for (const std::string& problem : reply->problems)
      Add(node_id, Status(Code::kCorruption, problem));
    reply_.points = reply->points;
    reply_.verified_bytes += reply->verified_bytes;
    if (reply->problems.empty()) intact_[node_id] = {reply->points, reply->digest};
  }

  void Add(std::int64_t node_id, const Status& problem) {
    const bool unchecked = problem.retryable();
    const Status named = problem.In(cluster_.NameOf(node_id));
    if (problem.code() == Code::kOverloaded) refusal_ = named;
    reply_.problems.push_back((unchecked ? "it cannot be checked: " : "") + named.message());
  }

  // Why the shard's logs could not be reconciled. It is reported only if nothing else explains it.
  void SetUnreconciled(const Status& error) { unreconciled_ = error; }

  Result<api::CheckShardReply> Outcome() {
    RETURN_IF_ERROR(refusal_);
    for (const auto& [node_id, own] : intact_) {
      const auto& [first_id, first] = *intact_.begin();
      if (own == first) continue;
      reply_.problems.push_back(
          fmt::format("its replicas differ: {} has {} points, and {} has {} that are not the same",
                      cluster_.NameOf(first_id), first.first, cluster_.NameOf(node_id), own.first));
    }
    if (reply_.problems.empty() && !unreconciled_.ok())
      reply_.problems.push_back("it takes no writes: " + unreconciled_.message());
    if (reply_.problems.empty()) return reply_;
    std::ranges::sort(reply_.problems);
    if (ReplicasRemain()) return reply_;
    return Error(Code::kUnavailable, "shard {} of '{}' changed during its check: try again", shard_,
                 collection_->name);
  }

 private:
  // A job or a drop may have removed the replicas during their check, and its problems then mean
  // nothing. One that has only left or joined the in-sync set, as in a repair, was still as found.
  bool ReplicasRemain() const {
    const Result<CollectionPtr> now = cluster_.catalog.view()->Refresh(*collection_);
    if (!now.ok() || shard_ >= (*now)->shards.size()) return false;
    const Shard& checked = collection_->shards[shard_];
    const Shard& current = (*now)->shards[shard_];
    return current.generation == checked.generation &&
           std::ranges::all_of(checked.replicas, [&](const Replica& replica) {
             return current.ReplicaOn(replica.node_id);
           });
  }

  const Cluster cluster_;
  const CollectionPtr collection_;
  const std::uint32_t shard_;
  api::CheckShardReply reply_;
  Status refusal_;
  Status unreconciled_;
  // By node, the points and the digest of each replica that has no problem.
  std::map<std::int64_t, std::pair<std::int64_t, std::int64_t>> intact_;
};

// Holds the collection's writes back until every node has its snapshot.
Task<Result<api::CheckShardReply>> CheckShard(Components& parts, api::CheckShardRequest request,
                                              CallLimits limits) {
  const Cluster& cluster = parts.cluster;
  CO_ASSIGN_OR_RETURN(CollectionPtr collection,
                      cluster.catalog.view()->Resolve(request.collection));
  const std::shared_ptr<WriteSequencer> sequencer = parts.sequencers.Of(*collection);
  std::optional<ExclusiveLock> lock = co_await sequencer->LockExclusively();
  PointWriter& writer = **lock;
  CO_RETURN_IF_ERROR(CheckDeadline(cluster.runtime, limits.deadline));
  CO_ASSIGN_OR_RETURN(collection, sequencer->Refresh());
  CO_RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
  const auto shard = static_cast<std::uint32_t>(request.shard);
  const Shards own = {shard};
  const Status reconciled = FirstOf(co_await writer.log().Reconcile(own));
  // This needs every shard, and another's failure is for that one's check to report.
  if (!writer.migrations().AreFinished(*collection))
    static_cast<void>(co_await writer.migrations().Recover());
  CO_ASSIGN_OR_RETURN(collection, sequencer->Refresh());

  ShardCheck check(cluster, collection, shard);
  check.SetUnreconciled(reconciled);
  const Status stop = cluster.CheckNoneStopped(*collection, own);
  std::map<std::int64_t, PendingFindings> pending;
  for (const Replica& replica : collection->shards[shard].replicas) {
    const std::int64_t node_id = replica.node_id;
    if (!stop.ok()) break;  // The reason says more than each replica's refusal.
    if (replica.in_sync) {
      const PendingFindings findings =
          co_await BeginReplicaCheck(cluster, *collection, shard, node_id, limits);
      pending.emplace(node_id, findings);
      continue;
    }
    const NodeStates nodes = cluster.membership.States();
    const std::string damage = DamageOf(FindReport(nodes, node_id, *collection, shard));
    check.Add(node_id, Error(Code::kFailedPrecondition, "its replica is out of sync{}{}",
                             damage.empty() ? "" : ": ", damage));
  }
  lock.reset();
  for (const auto& [node_id, findings] : pending) {
    const Result<ReplicaFindings> found = co_await findings.Get();
    check.Add(node_id, found);
  }
  co_return check.Outcome();
}

}  // namespace

Status HandleCheckShard(Components& parts, const CallContext& context,
                        api::CheckShardRequest& request,
                        const Callback<api::CheckShardReply>& done) {
  ASSIGN_OR_RETURN(
      const Clock::time_point deadline,
      DeadlineOf(parts.runtime, context, request, kDefaultCheckTimeoutMs, kMaxCheckTimeoutMs));
  ASSIGN_OR_RETURN(Admission::Permit permit, parts.checks.Admit({}, 0));
  parts.runtime.Spawn(
      Deliver(CheckShard(parts, request, {deadline, context.cancellation}),
              [done, permit = std::move(permit)](const auto& reply) { done(reply); }));
  return {};
}

}  // namespace gorgeous::coordinator
