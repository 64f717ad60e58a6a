// The service's checkShard: has each replica of a shard verified as of one write, and compares
// them.

#include <algorithm>

#include "coordinator/replication/replica_check.h"
#include "coordinator/service/components.h"
#include "coordinator/service/handlers.h"

namespace gorgeous::coordinator {
namespace {

// Collects the replicas' findings. Each call to a node holds it, and it answers the client when the
// last has let go.
class ShardCheck {
 public:
  ShardCheck(const Cluster& cluster, CollectionPtr collection, std::uint32_t shard,
             Callback<api::CheckShardReply> done)
      : cluster_(cluster),
        collection_(std::move(collection)),
        shard_(shard),
        done_(std::move(done)) {}
  ShardCheck(const ShardCheck&) = delete;
  ShardCheck& operator=(const ShardCheck&) = delete;
  ~ShardCheck() { done_(Outcome()); }

  void Add(std::int64_t node_id, const Result<ReplicaFindings>& reply) {
    if (!reply.ok()) return Add(node_id, reply.status());
    for (const std::string& problem : reply->problems)
      Add(node_id, Status(Code::kCorruption, problem));
    const MutexLock lock(mutex_);
    reply_.points = reply->points;
    reply_.verified_bytes += reply->verified_bytes;
    if (reply->problems.empty()) intact_[node_id] = {reply->points, reply->digest};
  }

  void Add(std::int64_t node_id, const Status& problem) {
    const bool unchecked = problem.retryable();
    const Status named = problem.In(cluster_.NameOf(node_id));
    const MutexLock lock(mutex_);
    if (problem.code() == Code::kOverloaded) refusal_ = named;
    reply_.problems.push_back((unchecked ? "it cannot be checked: " : "") + named.message());
  }

  // Why the shard's logs could not be reconciled. It is reported only if nothing else explains it.
  void SetUnreconciled(const Status& error) {
    const MutexLock lock(mutex_);
    unreconciled_ = error;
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

  Result<api::CheckShardReply> Outcome() {
    const MutexLock lock(mutex_);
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

  const Cluster cluster_;
  const CollectionPtr collection_;
  const std::uint32_t shard_;
  const Callback<api::CheckShardReply> done_;
  Mutex mutex_;
  api::CheckShardReply reply_ GUARDED_BY(mutex_);
  Status refusal_ GUARDED_BY(mutex_);
  Status unreconciled_ GUARDED_BY(mutex_);
  // By node, the points and the digest of each replica that has no problem.
  std::map<std::int64_t, std::pair<std::int64_t, std::int64_t>> intact_ GUARDED_BY(mutex_);
};

// Holds the collection's writes back until every node has its snapshot.
Status BeginCheck(const Cluster& cluster, WriteSequencers& sequencers,
                  const api::CheckShardRequest& request, Clock::time_point deadline,
                  const Callback<api::CheckShardReply>& done) {
  ASSIGN_OR_RETURN(CollectionPtr collection, cluster.catalog.view()->Resolve(request.collection));
  const ExclusiveLock writer = sequencers.Of(collection)->LockExclusively();
  ASSIGN_OR_RETURN(collection, cluster.catalog.view()->Refresh(*collection));
  RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
  const auto shard = static_cast<std::uint32_t>(request.shard);
  const Status reconciled = FirstOf(writer->log().Reconcile({&shard, 1}));
  // This needs every shard, and another's failure is for that one's check to report.
  if (!writer->migrations_finished()) static_cast<void>(writer->RecoverMigrations());
  ASSIGN_OR_RETURN(collection, cluster.catalog.view()->Refresh(*collection));

  const auto findings = std::make_shared<ShardCheck>(cluster, collection, shard, done);
  findings->SetUnreconciled(reconciled);
  for (const Replica& replica : collection->shards[shard].replicas) {
    const std::int64_t node_id = replica.node_id;
    if (!replica.in_sync) {
      const NodeStates nodes = cluster.membership.States();
      const std::string damage = DamageOf(FindReport(nodes, node_id, *collection, shard));
      findings->Add(node_id, Error(Code::kFailedPrecondition, "its replica is out of sync{}{}",
                                   damage.empty() ? "" : ": ", damage));
      continue;
    }
    CheckReplica(cluster, *collection, shard, node_id, deadline,
                 [findings, node_id](const auto& reply) { findings->Add(node_id, reply); });
  }
  return {};
}

}  // namespace

Status HandleCheckShard(Components& parts, const CallContext& context,
                        api::CheckShardRequest& request,
                        const Callback<api::CheckShardReply>& done) {
  ASSIGN_OR_RETURN(const Clock::time_point deadline,
                   DeadlineOf(context, request, kDefaultCheckTimeoutMs, kMaxCheckTimeoutMs));
  return parts.check_pool.Submit([&parts, request, deadline, done] {
    const Status begun = BeginCheck(parts.cluster, parts.sequencers, request, deadline, done);
    if (!begun.ok()) done(begun);
  });
}

}  // namespace gorgeous::coordinator
