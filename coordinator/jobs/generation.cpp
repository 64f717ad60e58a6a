#include "coordinator/jobs/generation.h"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "common/points/payload.h"
#include "common/process/crash_point.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/shuffle.h"
#include "coordinator/placement/budgets.h"
#include "coordinator/placement/replica_placement.h"
#include "coordinator/replication/catch_up.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// Where its steps end, in a job's progress.
constexpr double kBuilt = 0.95;
constexpr double kCopied = 0.99;
// The memory that a std::set spends on a key besides its bytes.
constexpr std::uint64_t kBytesPerChangedKey = 80;
constexpr std::size_t kLeastKeysPerReplay = 256;

// While it is in use, `plan` may change only through it. Readers share a copy, since calls that are
// under way keep theirs.
ShardMap InPlan(Collection& plan) {
  const auto copy = std::make_shared<CollectionPtr>(std::make_shared<Collection>(plan));
  return {[copy] { return *copy; },
          [copy, &plan](const CollectionEdit& edit) {
            Status outcome = edit(plan);
            *copy = std::make_shared<Collection>(plan);
            return outcome;
          }};
}

}  // namespace

Generation::Generation(const JobTools& tools, RunningJob& job, const CollectionPtr& collection)
    : tools_(tools),
      job_(job),
      number_(RandomId()),
      sequencer_(tools.sequencers.Of(collection)),
      build_(tools.cluster, job, number_),
      base_(collection) {}

Generation::~Generation() {
  if (listening_) sequencer_->LockExclusively()->log().Listen(nullptr);
}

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

Status Generation::Begin(std::optional<std::uint32_t> shard,
                         const std::optional<Sharding>& sharding) {
  const ExclusiveLock writer = sequencer_->LockExclusively();
  ASSIGN_OR_RETURN(base_, tools_.cluster.catalog.view()->Refresh(*base_));
  const std::vector<std::uint32_t> shards = shard ? std::vector{*shard} : base_->AllShards();
  std::vector<std::uint32_t> written = shards;
  std::erase_if(written, [&](std::uint32_t one) { return base_->shards[one].never_written; });
  RETURN_IF_ERROR(writer->Prepare(written));
  ASSIGN_OR_RETURN(base_, tools_.cluster.catalog.view()->Refresh(*base_));

  plan_ = *base_;
  GiveUpMoves(plan_, [](std::uint32_t, const Replica&) { return true; });
  sources_ = ChoosePlaces(plan_, shards, 0);
  if (sharding) {
    std::vector<CollectionPtr> others = tools_.cluster.catalog.view()->Collections();
    std::erase_if(others, [&](const CollectionPtr& other) { return other->id == plan_.id; });
    Result<std::vector<Shard>> placed =
        PlaceShards(sharding->shards, sharding->replicas,
                    PlaceableNodes(tools_.cluster.membership.States()), others);
    // There were enough when the job began, so the others may come back.
    if (!placed.ok()) return {Code::kUnavailable, placed.status().message()};
    plan_.shards = *std::move(placed);
    plan_.replicas = sharding->replicas;
    plan_.partitioning = sharding->partitioning;
  }
  targets_ = ChoosePlaces(plan_, sharding ? plan_.AllShards() : shards, kMaxShards);

  std::set<std::int64_t> nodes;
  for (const auto& entry : sources_) nodes.insert(entry.second.node_id);
  for (const auto& entry : targets_) {
    for (const Replica& replica : plan_.shards[entry.first].replicas) nodes.insert(replica.node_id);
  }
  RETURN_IF_ERROR(BeginGeneration(tools_.cluster.catalog, job_.Snapshot().id, number_, nodes));
  ASSIGN_OR_RETURN(ClusterBuild::Start start, build_.Begin(*base_, sources_, targets_));
  highest_id_ = start.highest_id;
  for (const std::uint32_t one : shards) {
    base_points_ += start.points[one];
    if (!sharding) plan_.shards[one].points = start.points[one];
  }
  listening_ = true;
  writer->log().Listen([this](std::span<const std::string> keys) { NoteChanged(keys); });
  return {};
}

void Generation::NoteChanged(std::span<const std::string> keys) {
  if (changed_bytes_ > kMaxChangedBytes) return;
  for (const std::string& key : keys) {
    if (changed_.insert(key).second) changed_bytes_ += key.size() + kBytesPerChangedKey;
  }
  if (changed_bytes_ <= kMaxChangedBytes) return;
  job_.Cancel(Error(
      Code::kLimitExceeded,
      "{} points were written during the job, too many to keep track of: run it under fewer writes",
      changed_.size()));
}

Status Generation::Stage(std::vector<internal::Rows> rows, bool replacing) {
  // If points are placed by id, an old point is in the partition that its new row goes to, and is
  // replaced there. Otherwise it could be in any.
  return build_.Stage(sources_, std::move(rows),
                      replacing && !base_->placed_by_id() && base_points_ > 0);
}

Status Generation::BuildInPlace(const std::vector<std::uint32_t>& shards) {
  std::erase_if(sources_, [&](const auto& entry) {
    return !std::ranges::binary_search(shards, entry.first);
  });
  targets_ = sources_;
  return Build({0, kBuilt});
}

Status Generation::ShuffleAndBuild() {
  shuffled_ = true;
  ASSIGN_OR_RETURN(ClusterBuild::Sizes sizes, Shuffle(build_, job_, plan_, sources_, targets_));
  plan_.router_id = plan_.router ? number_ : 0;
  if (plan_.router) RETURN_IF_ERROR(tools_.cluster.catalog.PutRouter(number_, plan_.router));
  for (const std::uint32_t shard : plan_.AllShards()) plan_.shards[shard].points = sizes[shard];
  AssignBudgets(plan_);
  return Build({kShuffleShare, kBuilt});
}

Status Generation::Build(ClusterBuild::Span span) {
  ASSIGN_OR_RETURN(const ClusterBuild::Sizes sizes, build_.Finish(plan_, targets_, span));
  for (const auto& [shard, place] : targets_) {
    Shard& record = plan_.shards[shard];
    record.generation = number_;
    record.points = sizes.at(shard);
    record.never_written = false;
    for (Replica& replica : record.replicas) replica.in_sync = replica.node_id == place.node_id;
  }
  return {};
}

// Each node fetches its replicas one after another, and all nodes at once.
Status Generation::CopyToOthers() {
  std::map<std::int64_t, std::vector<std::uint32_t>> wanted;
  double copies = 0;
  for (const auto& entry : targets_) {
    for (const Replica& replica : plan_.shards[entry.first].replicas) {
      if (!replica.in_sync) wanted[replica.node_id].push_back(entry.first);
      copies += replica.in_sync ? 0 : 1;
    }
  }
  std::atomic<int> finished = 0;
  const CopyProgress progress = [&](double) {
    job_.SetProgress("copying to the other replicas",
                     std::lerp(kBuilt, kCopied, finished / copies));
    return job_.CheckNotCancelled();
  };
  std::map<std::int64_t, std::future<Status>> fetches;
  for (const auto& entry : wanted) {
    fetches[entry.first] = std::async(std::launch::async, [&]() -> Status {
      for (const std::uint32_t shard : entry.second) {
        RETURN_IF_ERROR(CopyReplica(tools_.cluster, plan_, shard, targets_.at(shard).node_id,
                                    entry.first, progress));
        ++finished;
      }
      return {};
    });
  }
  for (auto& entry : fetches) entry.second.wait();
  for (auto& [node_id, fetch] : fetches) {
    // A node that is away catches up later. Any other failure would cost a replica for nothing.
    Status outcome = fetch.get();
    if (!outcome.ok() && !tools_.cluster.membership.IsSuspect(node_id)) return outcome;
    for (const std::uint32_t shard : wanted[node_id])
      plan_.shards[shard].ReplicaOn(node_id)->in_sync = outcome.ok();
  }
  return job_.CheckNotCancelled();
}

// The replay alternates with clients' writes. Each time it copies twice as many ids as clients have
// written since the last, so the backlog shrinks however fast they write.
Result<bool> Generation::ReplaySomeWrites(PointWriter& old, PointWriter& made) {
  const std::vector<std::uint32_t> shards = ShardsIn(targets_);
  ASSIGN_OR_RETURN(base_, tools_.cluster.catalog.view()->Refresh(*base_));
  std::vector<std::uint32_t> sources = ShardsIn(sources_);
  std::erase_if(sources, [&](std::uint32_t shard) { return base_->shards[shard].never_written; });
  RETURN_IF_ERROR(old.Prepare(sources));
  RETURN_IF_ERROR(job_.CheckNotCancelled());
  const std::size_t keys_per_step =
      kMaxFrameBytes / (plan_.space.vector_bytes() + kMaxPayloadBytes + kMaxIdBytes);
  const std::size_t quota =
      std::max(kLeastKeysPerReplay, 2 * (changed_.size() - changed_after_last_replay_));
  for (std::size_t done = 0;
       done < std::min(quota, 2 * kMaxPointsPerRequest) && !changed_.empty();) {
    RETURN_IF_ERROR(FirstOf(made.log().Reconcile(shards)));
    const Status capacity = FirstOf(made.log().AwaitCapacity(shards));
    if (capacity.code() == Code::kOverloaded) break;
    RETURN_IF_ERROR(capacity);
    std::vector<std::string> keys;
    for (; keys.size() < keys_per_step && !changed_.empty(); ++done) {
      keys.push_back(std::move(changed_.extract(changed_.begin()).value()));
      changed_bytes_ -= keys.back().size() + kBytesPerChangedKey;
    }
    RETURN_IF_ERROR(made.Mirror(old, sources, shards, !shuffled_, keys));
  }
  changed_after_last_replay_ = changed_.size();
  return changed_.empty();
}

// Turns the catalog's collection into the plan. The shards that this job has not built keep their
// present replicas, which may have changed since it began.
Status Generation::Install(Collection& edited) const {
  std::vector<Shard> shards = plan_.shards;
  for (std::uint32_t i = 0; i < shards.size(); ++i) {
    if (targets_.contains(i)) continue;
    shards[i].replicas = edited.shards[i].replicas;
    shards[i].never_written = edited.shards[i].never_written;
  }
  edited = plan_;
  edited.shards = std::move(shards);
  edited.provisional = false;
  return {};
}

Status Generation::Commit() {
  RETURN_IF_ERROR(CopyToOthers());
  job_.SetProgress("repeating recent writes", kCopied);
  PointWriter made(tools_.cluster, InPlan(plan_));
  while (true) {
    const ExclusiveLock writer = sequencer_->LockExclusively();
    ASSIGN_OR_RETURN(const bool caught_up, ReplaySomeWrites(*writer, made));
    if (!caught_up) continue;
    // The only replica of a new shard must not be on a node that has gone since it built that.
    made.log().RequireReconciliationOfAll();
    RETURN_IF_ERROR(FirstOf(made.log().Reconcile(ShardsIn(targets_))));
    RETURN_IF_ERROR(job_.CheckNotCancelled());
    CrashPoint("coordinator-before-commit");
    RETURN_IF_ERROR(CommitJob(tools_.cluster.catalog, job_.Snapshot(),
                              [this](Collection& edited) { return Install(edited); }));
    CrashPoint("coordinator-committed");
    writer->log().Listen(nullptr);
    listening_ = false;
    return {};
  }
}

}  // namespace gorgeous::coordinator
