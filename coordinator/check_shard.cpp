#include "coordinator/check_shard.h"

#include <algorithm>

#include "coordinator/config.h"

namespace gorgeous::coordinator {
namespace {

// Answers when the last call that holds it has ended.
class Findings {
 public:
  Findings(const Catalog& catalog, CollectionPtr collection, std::uint32_t shard, rpc::Call call)
      : catalog_(catalog),
        collection_(std::move(collection)),
        shard_(shard),
        call_(std::move(call)) {}
  Findings(const Findings&) = delete;
  Findings& operator=(const Findings&) = delete;
  ~Findings() { call_.Finish(Outcome()); }

  void Add(std::int64_t node_id, const Result<internal::CheckSnapshotReply>& reply) {
    if (!reply.ok()) return Add(node_id, reply.status());
    for (const std::string& problem : reply->findings.problems)
      Add(node_id, Status(Code::kCorruption, problem));
    const std::lock_guard lock(mutex_);
    reply_.points = reply->findings.points;
    reply_.verified_bytes += reply->findings.verified_bytes;
    if (reply->findings.problems.empty()) sound_[node_id] = {reply->findings.points, reply->digest};
  }

  void Add(std::int64_t node_id, const Status& problem) {
    const bool unchecked = problem.retryable();
    const Status named = problem.In(NameOf(node_id));
    const std::lock_guard lock(mutex_);
    if (problem.code() == Code::kOverloaded) refusal_ = named;
    reply_.problems.push_back((unchecked ? "it cannot be checked: " : "") + named.message());
  }

  // Said only if nothing else explains it.
  void SetUnlevel(const Status& error) { unlevel_ = error; }

 private:
  std::string NameOf(std::int64_t node_id) const {
    return NodeName(node_id, catalog_.AddressOf(node_id));
  }

  // The nodes may have been held to replicas that a job or a drop has since removed. One that has
  // only left or joined the in-sync set, as in its repair, was still as it was found.
  bool ReplicasRemain() const {
    const Result<CollectionPtr> now = catalog_.Refresh(*collection_);
    if (!now.ok() || shard_ >= (*now)->shards.size()) return false;
    const Shard& checked = collection_->shards[shard_];
    const Shard& current = (*now)->shards[shard_];
    return current.generation == checked.generation &&
           std::ranges::all_of(checked.copies,
                               [&](const Copy& copy) { return current.CopyOn(copy.node_id); });
  }

  Result<api::CheckShardReply> Outcome() {
    RETURN_IF_ERROR(refusal_);
    for (const auto& [node_id, own] : sound_) {
      const auto& [first_id, first] = *sound_.begin();
      if (own == first) continue;
      reply_.problems.push_back(
          fmt::format("its replicas differ: {} has {} points, and {} has {} that are not the same",
                      NameOf(first_id), first.first, NameOf(node_id), own.first));
    }
    if (reply_.problems.empty() && !unlevel_.ok())
      reply_.problems.push_back("it takes no writes: " + unlevel_.message());
    if (reply_.problems.empty()) return reply_;
    std::ranges::sort(reply_.problems);
    if (ReplicasRemain()) return reply_;
    return Error(Code::kUnavailable, "shard {} of '{}' changed during its check: try again", shard_,
                 collection_->name);
  }

  const Catalog& catalog_;
  const CollectionPtr collection_;
  const std::uint32_t shard_;
  const rpc::Call call_;
  std::mutex mutex_;
  api::CheckShardReply reply_;
  Status refusal_;
  Status unlevel_;
  std::map<std::int64_t, std::pair<std::int64_t, std::int64_t>>
      sound_;  // Points and digest, by node.
};

}  // namespace

void CheckReplica(NodeCalls& calls, const Collection& collection, std::uint32_t shard,
                  std::int64_t node_id, Clock::time_point deadline,
                  const std::function<void(const Result<internal::CheckSnapshotReply>&)>& done) {
  internal::OpenSnapshotRequest open;
  open.collection_id = collection.id;
  open.version = VersionOf(collection, shard);
  const auto snapshot =
      calls.Start<internal::OpenSnapshotReply>(node_id, "openSnapshot", open).get();
  if (!snapshot.ok()) return done(snapshot.status());
  internal::CheckSnapshotRequest check;
  check.snapshot_id = snapshot->snapshot_id;
  check.config = ConfigOf(collection);
  calls.Call<internal::CheckSnapshotReply>(node_id, "checkSnapshot", check, deadline,
                                           Patience::kWhileHeard, done);
}

Status CheckShard(NodeCalls& calls, Lanes& lanes, const api::CheckShardRequest& request,
                  const rpc::Call& call) {
  ASSIGN_OR_RETURN(const Clock::time_point deadline, CheckDeadline(request));
  ASSIGN_OR_RETURN(CollectionPtr collection, calls.catalog().Resolve(request.collection));
  const Lane::Turn writer = lanes.Of(collection)->TakeTurn();
  ASSIGN_OR_RETURN(collection, calls.catalog().Refresh(*collection));
  RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
  const auto shard = static_cast<std::uint32_t>(request.shard);
  const Status level = FirstOf(writer->log().Level({&shard, 1}));
  // This needs every shard, and another's failure is for that one's check to report.
  if (!writer->settled()) static_cast<void>(writer->Prepare({}));
  ASSIGN_OR_RETURN(collection, calls.catalog().Refresh(*collection));

  const auto findings = std::make_shared<Findings>(calls.catalog(), collection, shard, call);
  findings->SetUnlevel(level);
  for (const Copy& copy : collection->shards[shard].copies) {
    const std::int64_t node_id = copy.node_id;
    if (!copy.in_sync) {
      const NodeStates nodes = calls.nodes().States();
      const std::string damage = DamageOf(FindReport(nodes, node_id, *collection, shard));
      findings->Add(node_id, Error(Code::kFailedPrecondition, "its replica is out of sync{}{}",
                                   damage.empty() ? "" : ": ", damage));
      continue;
    }
    CheckReplica(calls, *collection, shard, node_id, deadline,
                 [findings, node_id](const auto& reply) { findings->Add(node_id, reply); });
  }
  return {};
}

}  // namespace gorgeous::coordinator
