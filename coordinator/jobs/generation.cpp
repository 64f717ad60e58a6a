#include "coordinator/jobs/generation.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "common/points/payload.h"
#include "common/process/crash_point.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/shuffle.h"
#include "coordinator/placement/budgets.h"
#include "coordinator/placement/replica_placement.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// Where its steps end, in a job's progress.
constexpr double kBuilt = 0.95;
constexpr double kCopied = 0.99;
constexpr std::size_t kLeastKeysPerReplay = 256;

// While it is in use, `plan` may change only through it. Readers share a copy, since calls that are
// under way keep theirs.
class PlanShardMap final : public ShardMap {
 public:
  explicit PlanShardMap(Collection& plan)
      : plan_(plan), copy_(std::make_shared<Collection>(plan)) {}

  Result<CollectionPtr> Get() const override { return copy_; }
  Task<Status> Edit(const CollectionEdit& edit) override {
    Status outcome = edit(plan_);
    copy_ = std::make_shared<Collection>(plan_);
    co_return outcome;
  }
  Task<Status> Confirm() override { co_return Status(); }
  void SetStopped(const Collection& /*collection*/, std::uint32_t /*shard*/,
                  const std::string& why) override {
    lost_replica_ |= !why.empty();
  }

  bool has_lost_replica() const { return lost_replica_; }

 private:
  Collection& plan_;
  CollectionPtr copy_;
  bool lost_replica_ = false;
};

}  // namespace

Generation::Generation(const JobTools& tools, RunningJob& job, const CollectionPtr& collection)
    : tools_(tools),
      job_(job),
      number_(tools.cluster.runtime.RandomId()),
      sequencer_(tools.sequencers.Of(*collection)),
      build_(tools.cluster, job, number_),
      base_(collection) {}

// Picks one in-sync replica of each shard, spread over the nodes that have missed no heartbeats.
ClusterBuild::Places Generation::ChoosePlaces(const Collection& collection,
                                              const std::vector<std::uint32_t>& shards,
                                              std::int32_t first_partition) const {
  ClusterBuild::Places places;
  ReplicaCounts given;
  for (const std::uint32_t shard : shards) {
    const std::int64_t node_id =
        std::ranges::min(collection.shards[shard].InSync(), {}, [&](std::int64_t id) {
          return std::pair(tools_.cluster.membership.IsSuspect(id), given[id]);
        });
    ++given[node_id];
    places[shard] = {node_id, first_partition + static_cast<std::int32_t>(shard)};
  }
  return places;
}

Status Generation::PlaceAfresh(const Sharding& sharding) {
  std::vector<CollectionPtr> others = tools_.cluster.catalog.view()->Collections();
  std::erase_if(others, [&](const CollectionPtr& other) { return other->id == plan_.id; });
  Result<std::vector<Shard>> placed =
      PlaceShards(sharding.shards, sharding.replicas,
                  PlaceableNodes(tools_.cluster.membership.States()), others);
  // There were enough when the job began, so the others may come back.
  if (!placed.ok()) return {Code::kUnavailable, placed.status().message()};
  plan_.shards = *std::move(placed);
  plan_.replicas = sharding.replicas;
  plan_.partitioning = sharding.partitioning;
  return {};
}

Task<Status> Generation::Begin(std::optional<std::uint32_t> shard,
                               const std::optional<Sharding>& sharding) {
  const Cluster& cluster = tools_.cluster;
  const ExclusiveLock writer = co_await sequencer_->LockExclusively();
  CO_ASSIGN_OR_RETURN(base_, sequencer_->Refresh());
  const Shards shards = shard ? Shards(1, *shard) : base_->AllShards();
  Shards written = shards;
  std::erase_if(written,
                [&](std::uint32_t one) { return cluster.IsKnownEmpty(base_->shards[one]); });
  CO_RETURN_IF_ERROR(co_await writer->Prepare(written));
  CO_ASSIGN_OR_RETURN(base_, sequencer_->Refresh());

  plan_ = *base_;
  GiveUpMoves(plan_, [](std::uint32_t, const Replica&) { return true; });
  sources_ = ChoosePlaces(plan_, shards, 0);
  if (sharding) CO_RETURN_IF_ERROR(PlaceAfresh(*sharding));
  targets_ = ChoosePlaces(plan_, sharding ? plan_.AllShards() : shards, kMaxShards);

  std::set<std::int64_t> nodes;
  for (const auto& entry : sources_) nodes.insert(entry.second.node_id);
  for (const auto& entry : targets_) {
    for (const Replica& replica : plan_.shards[entry.first].replicas) nodes.insert(replica.node_id);
  }
  const Job record = job_.Snapshot();
  const std::function<Status()> begin = [&] {
    return BeginGeneration(cluster.catalog, record.id, number_, nodes);
  };
  CO_RETURN_IF_ERROR(co_await cluster.WriteCatalog(begin));
  // A node's answer to an append in the new generation then shows that its copy of the catalog has
  // it.
  plan_.revision = cluster.catalog.view()->cluster().revision;
  CO_ASSIGN_OR_RETURN(ClusterBuild::Start start, co_await build_.Begin(*base_, sources_, targets_));
  highest_id_ = start.highest_id;
  for (const std::uint32_t one : shards) {
    base_points_ += start.points[one];
    if (!sharding) plan_.shards[one].points = start.points[one];
  }
  changed_ =
      std::make_shared<ChangedKeys>(job_.shared_from_this(), record.kind == JobKind::kImport);
  writer->log().Listen(changed_);
  co_return Status();
}

bool Generation::UseSampleQueries(std::vector<float> queries) {
  if (queries.empty()) return false;
  build_.sample_queries() = std::move(queries);
  // That made up for calibrations on other queries, which some shards may still keep.
  if (sources_.size() == plan_.shards.size()) plan_.correction.effort = {};
  return true;
}

Task<Status> Generation::Stage(std::vector<internal::Rows>& rows, bool replacing) {
  // If points are placed by id, an old point is in the partition that its new row goes to, and is
  // replaced there. Otherwise it could be in any.
  return build_.Stage(sources_, rows, replacing && !base_->placed_by_id() && base_points_ > 0);
}

Task<Status> Generation::BuildInPlace(const std::vector<std::uint32_t>& shards) {
  std::erase_if(sources_, [&](const auto& entry) {
    return !std::ranges::binary_search(shards, entry.first);
  });
  targets_ = sources_;
  return Build({0, kBuilt});
}

Task<Status> Generation::ShuffleAndBuild() {
  shuffled_ = true;
  CO_ASSIGN_OR_RETURN(ClusterBuild::Sizes sizes, co_await Shuffle(tools_.cluster.runtime, build_,
                                                                  job_, plan_, sources_, targets_));
  plan_.router_id = plan_.router ? number_ : 0;
  plan_.relocating = false;
  if (!build_.sample_queries().empty()) plan_.correction.breadth = 1;
  const std::function<Status()> store = [&] {
    return tools_.cluster.catalog.PutRouter(number_, plan_.router);
  };
  if (plan_.router) CO_RETURN_IF_ERROR(co_await tools_.cluster.WriteCatalog(store));
  for (const std::uint32_t shard : plan_.AllShards()) plan_.shards[shard].points = sizes[shard];
  AssignBudgets(plan_);
  const ClusterBuild::Span building{kShuffleShare, kBuilt};
  co_return co_await Build(building);
}

Task<Status> Generation::AppendInPlace(const std::vector<std::uint32_t>& shards) {
  build_.AppendOnly();
  return BuildInPlace(shards);
}

Task<Status> Generation::ShuffleAndAppend() {
  build_.AppendOnly();
  // A point that the import replaces may change its shard, so the replay must look for it in all.
  shuffled_ = true;
  targets_ = sources_;
  CO_ASSIGN_OR_RETURN(
      ClusterBuild::Sizes added,
      co_await ShuffleStagedRows(tools_.cluster.runtime, build_, job_, plan_, sources_));
  for (const std::uint32_t shard : plan_.AllShards()) plan_.shards[shard].points += added[shard];
  AssignBudgets(plan_);
  const ClusterBuild::Span building{kShuffleShare, kBuilt};
  co_return co_await Build(building);
}

Task<Status> Generation::Build(ClusterBuild::Span span) {
  CO_ASSIGN_OR_RETURN(const ClusterBuild::Sizes sizes,
                      co_await build_.Finish(plan_, targets_, span));
  for (const auto& [shard, place] : targets_) {
    Shard& record = plan_.shards[shard];
    record = {.replicas = record.replicas,
              .generation = number_,
              .points = sizes.at(shard),
              .budget_bytes = record.budget_bytes,
              .never_written = false};
    for (Replica& replica : record.replicas)
      replica = {replica.node_id, replica.node_id == place.node_id};
  }
  co_return Status();
}

Task<Status> Generation::CopyTo(std::int64_t node_id, const Shards& shards,
                                const CopyProgress& progress) {
  for (const std::uint32_t shard : shards) {
    CO_RETURN_IF_ERROR(co_await CopyReplica(tools_.cluster, plan_, shard,
                                            targets_.at(shard).node_id, node_id, progress));
    ++copies_made_;
  }
  co_return Status();
}

// Each node fetches its replicas one after another, and all nodes at once.
Task<Status> Generation::CopyToOthers() {
  std::map<std::int64_t, Shards> wanted;
  double copies = 0;
  for (const auto& entry : targets_) {
    for (const Replica& replica : plan_.shards[entry.first].replicas) {
      if (!replica.in_sync) wanted[replica.node_id].push_back(entry.first);
      copies += replica.in_sync ? 0 : 1;
    }
  }
  const CopyProgress progress = [&](double) {
    job_.SetProgress("copying to the other replicas",
                     std::lerp(kBuilt, kCopied, copies_made_ / copies));
    return job_.CheckNotCancelled();
  };
  std::map<std::int64_t, Future<Status>> fetches;
  for (const auto& [node_id, shards] : wanted) {
    fetches.emplace(node_id, StartTask(tools_.cluster.runtime, CopyTo(node_id, shards, progress)));
  }
  std::map<std::int64_t, Status> outcomes;
  for (const auto& [node_id, fetch] : fetches) {
    Status outcome = co_await fetch.Get();
    outcomes[node_id] = std::move(outcome);
  }
  for (const auto& [node_id, outcome] : outcomes) {
    // A node that is away catches up later. Any other failure would cost a replica for nothing.
    if (!outcome.ok() && !tools_.cluster.membership.IsSuspect(node_id)) co_return outcome;
    for (const std::uint32_t shard : wanted[node_id])
      plan_.shards[shard].ReplicaOn(node_id)->in_sync = outcome.ok();
  }
  co_return job_.CheckNotCancelled();
}

// The replay alternates with clients' writes. Each time it copies twice as many ids as clients have
// written since the last, so the backlog shrinks however fast they write.
Task<Result<bool>> Generation::ReplaySomeWrites(PointWriter& old, PointWriter& made) {
  const Shards shards = ShardsIn(targets_);
  CO_ASSIGN_OR_RETURN(base_, sequencer_->Refresh());
  Shards sources = ShardsIn(sources_);
  std::erase_if(sources, [&](std::uint32_t shard) { return base_->shards[shard].never_written; });
  CO_RETURN_IF_ERROR(co_await old.Prepare(sources));
  CO_RETURN_IF_ERROR(job_.CheckNotCancelled());
  const std::size_t keys_per_step =
      kMaxFrameBytes / (plan_.space.vector_bytes() + kMaxPayloadBytes + kMaxIdBytes);
  const std::size_t quota =
      std::max(kLeastKeysPerReplay, 2 * (changed_->size() - changed_after_last_replay_));
  for (std::size_t done = 0;
       done < std::min(quota, 2 * kMaxPointsPerRequest) && changed_->size() > 0;) {
    CO_RETURN_IF_ERROR(FirstOf(co_await made.log().Reconcile(shards)));
    const Status capacity = FirstOf(co_await made.log().AwaitCapacity(shards));
    if (capacity.code() == Code::kOverloaded) break;
    CO_RETURN_IF_ERROR(capacity);
    const std::vector<std::string> keys = changed_->Take(keys_per_step);
    done += keys.size();
    CO_RETURN_IF_ERROR(co_await made.Mirror(old, sources, shards, !shuffled_, keys));
  }
  changed_after_last_replay_ = changed_->size();
  co_return changed_->size() == 0;
}

// Turns the catalog's collection into the plan. The shards that this job has not built keep their
// present replicas, which may have changed since it began.
Status Generation::Install(Collection& edited) const {
  std::vector<Shard> shards = plan_.shards;
  for (std::uint32_t i = 0; i < shards.size(); ++i) {
    if (targets_.contains(i)) continue;
    shards[i] = edited.shards[i];
    shards[i].points = plan_.shards[i].points;
    shards[i].budget_bytes = plan_.shards[i].budget_bytes;
  }
  edited = plan_;
  edited.shards = std::move(shards);
  edited.provisional = false;
  edited.at_rest_since = 0;  // The plan has it from when the job began.
  return {};
}

Task<Status> Generation::SwitchOver(PointWriter& made) {
  // The only replica of a new shard must not be on a node that has gone since it built that.
  made.log().RequireReconciliationOfAll();
  const Shards shards = ShardsIn(targets_);
  CO_RETURN_IF_ERROR(FirstOf(co_await made.log().Reconcile(shards)));
  CO_RETURN_IF_ERROR(co_await made.log().RecordWatermarks(/*clean=*/true));
  CO_RETURN_IF_ERROR(job_.CheckNotCancelled());
  if (job_.Snapshot().kind == JobKind::kImport && changed_->hashes().empty())
    job_.SetOverriddenRows(0);
  CrashPoint("coordinator-before-commit");
  const std::function<Status()> commit = [this] {
    return CommitJob(tools_.cluster.catalog, job_.Snapshot(),
                     [this](Collection& edited) { return Install(edited); });
  };
  CO_RETURN_IF_ERROR(co_await tools_.cluster.WriteCatalog(commit));
  CrashPoint("coordinator-committed");
  changed_hashes_ = std::move(changed_->hashes());
  changed_.reset();
  co_return Status();
}

Task<Status> Generation::Commit() {
  CO_RETURN_IF_ERROR(co_await CopyToOthers());
  job_.SetProgress("repeating recent writes", kCopied);
  auto owned_map = std::make_unique<PlanShardMap>(plan_);
  const PlanShardMap& map = *owned_map;
  PointWriter made(tools_.cluster, std::move(owned_map));
  Status outcome;
  for (bool done = false; outcome.ok() && !done;) {
    const ExclusiveLock writer = co_await sequencer_->LockExclusively();
    const Result<bool> caught_up = co_await ReplaySomeWrites(*writer, made);
    outcome = caught_up.status();
    done = outcome.ok() && *caught_up;
    if (done) outcome = co_await SwitchOver(made);
  }
  // The usual error would advise promoting a replica that no client has heard of.
  if (outcome.ok() || !map.has_lost_replica()) co_return outcome;
  co_return Status(Code::kUnavailable,
                   "a node has restarted without what it had built: run the job again");
}

}  // namespace gorgeous::coordinator
