#include "coordinator/replication/replica_reconciler.h"

#include <pthread.h>

#include <algorithm>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/placement/replica_placement.h"
#include "coordinator/replication/repair.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kScanInterval = 200ms;
constexpr Clock::duration kFirstBackoff = 250ms;
constexpr Clock::duration kLongestBackoff = 16s;
// A failed repair also rests this many times as long as it took, since each try reads a whole
// shard.
constexpr int kRestAfterFailedRepair = 4;
constexpr unsigned kCatchUpThreads = 4;
constexpr unsigned kReconcileLogsThreads = 2;
// Further tasks are started by a later scan.
constexpr std::size_t kMaxWaitingTasks = 256;

bool AllLive(const Shard& shard, const NodeStates& nodes) {
  return std::ranges::all_of(shard.InSync(), [&](std::int64_t id) { return IsLive(nodes, id); });
}

bool AnyLive(const Shard& shard, const NodeStates& nodes) {
  return std::ranges::any_of(shard.InSync(), [&](std::int64_t id) { return IsLive(nodes, id); });
}

}  // namespace

ReplicaReconciler::ReplicaReconciler(const Cluster& cluster, WriteSequencers& sequencers,
                                     Clock::duration replace_after, Metrics& metrics)
    : cluster_(cluster),
      sequencers_(sequencers),
      replace_after_(replace_after),
      caught_up_(metrics.AddCounter("gorgeous_replicas_caught_up_total",
                                    "Replicas that were made, moved, or brought back in sync.")),
      log_pool_("reconcile-logs", kReconcileLogsThreads, kMaxWaitingTasks),
      catch_up_pool_("catch-up", kCatchUpThreads, kMaxWaitingTasks) {}

void ReplicaReconciler::Start() {
  thread_ = std::thread([this] { Run(); });
}

void ReplicaReconciler::Wake() {
  const MutexLock lock(mutex_);
  awake_ = true;
  woken_.notify_all();
}

void ReplicaReconciler::Stop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
  }
  Wake();
  if (thread_.joinable()) thread_.join();
  log_pool_.Stop();
  catch_up_pool_.Stop();
}

ReplicaReconciler::CatchUpState ReplicaReconciler::CatchUpStateOf(const Collection& collection,
                                                                  std::uint32_t shard,
                                                                  std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  const auto found = tasks_.find({collection.id, shard, node_id});
  return found == tasks_.end() ? CatchUpState() : found->second.state;
}

void ReplicaReconciler::Run() {
  pthread_setname_np(pthread_self(), "reconciler");
  while (true) {
    const Status scanned = CatchExceptions([this] {
      Scan();
      return Status();
    });
    if (!scanned.ok()) LogWarning("cannot reconcile the replicas: {}", scanned.message());
    MutexLock lock(mutex_);
    std::erase_if(tasks_,
                  [](const auto& entry) { return !entry.second.wanted && !entry.second.running; });
    for (auto& entry : tasks_) entry.second.wanted = false;
    woken_.wait_for(lock, kScanInterval, [this]() REQUIRES(mutex_) { return awake_; });
    if (stopping_) return;
    awake_ = false;
  }
}

void ReplicaReconciler::Scan() {
  const NodeStates nodes = cluster_.membership.States();
  ReplaceLostNodes(nodes);
  for (const CollectionPtr& collection : cluster_.catalog.view()->Collections()) {
    if (NeedsScan(*collection, nodes)) ScanCollection(collection, nodes);
  }
}

// Most collections have one replica a shard, and no migrations to finish. Such a replica has no
// other to differ from, and needs attention only after damage, which may have cost it writes.
bool ReplicaReconciler::NeedsScan(const Collection& collection, const NodeStates& nodes) const {
  if (collection.replicas > 1 || !collection.placed_by_id()) return true;
  for (const std::uint32_t shard : collection.AllShards()) {
    const std::vector<Replica>& replicas = collection.shards[shard].replicas;
    if (replicas.size() > 1) return true;
    const internal::ReplicaReport* report =
        FindReport(nodes, replicas[0].node_id, collection, shard);
    if (report != nullptr && report->__isset.problem) return true;
  }
  const MutexLock lock(mutex_);
  const auto logs = tasks_.find({collection.id, 0, 0});
  return logs != tasks_.end() && !logs->second.done;
}

void ReplicaReconciler::ScanCollection(const CollectionPtr& collection, const NodeStates& nodes) {
  Trigger of_logs{TaskKind::kReconcileLogs};
  for (const std::uint32_t shard : collection->AllShards()) {
    for (const Replica& replica : collection->shards[shard].replicas) {
      const std::int64_t node_id = replica.node_id;
      const internal::ReplicaReport* report = FindReport(nodes, node_id, *collection, shard);
      if (report != nullptr && report->__isset.problem)
        of_logs.out_of_service.emplace(shard, node_id);
      if (!IsLive(nodes, node_id)) continue;
      of_logs.connections[node_id] = nodes.at(node_id).connection_id;
      ScanReplica(collection, shard, replica, nodes);
    }
  }
  EnsureTask({collection->id, 0, 0}, of_logs,
             [this, collection] { return ReconcileLogs(collection); });
}

void ReplicaReconciler::ScanReplica(const CollectionPtr& collection, std::uint32_t shard,
                                    const Replica& replica, const NodeStates& nodes) {
  const std::int64_t node_id = replica.node_id;
  std::int64_t repair_source = 0;
  if (replica.in_sync) {
    const internal::ReplicaReport* report = FindReport(nodes, node_id, *collection, shard);
    if (report == nullptr || !report->__isset.damage) return;
    repair_source = FindIntactReplica(nodes, *collection, shard);
    if (repair_source == 0) return;
  } else if (!AnyLive(collection->shards[shard], nodes)) {
    return;  // There is none to catch up from.
  }
  const Trigger trigger{replica.in_sync ? TaskKind::kRepair : TaskKind::kCatchUp,
                        {{node_id, nodes.at(node_id).connection_id}}};
  EnsureTask({collection->id, shard, node_id}, trigger,
             [=, this] { return BringInSync(collection, shard, node_id, repair_source); });
}

void ReplicaReconciler::EnsureTask(const TaskKey& key, const Trigger& trigger,
                                   std::function<Status()> work) {
  const TaskKind kind = trigger.kind;
  const bool of_logs = kind == TaskKind::kReconcileLogs;
  const MutexLock lock(mutex_);
  Task& task = tasks_[key];
  task.wanted = true;
  if (task.running) return;
  if (task.trigger != trigger) task = {.wanted = true, .trigger = trigger};
  if (task.done || Clock::now() < task.retry_at) return;
  const auto run = [this, &task, kind, of_logs, work = std::move(work)] {
    const Clock::time_point start = Clock::now();
    const Status outcome = CatchExceptions(work);
    const MutexLock ended(mutex_);
    task.running = false;
    task.done = of_logs && outcome.ok();
    task.state = {.error = outcome};
    task.backoff =
        outcome.ok() ? kFirstBackoff : std::clamp(2 * task.backoff, kFirstBackoff, kLongestBackoff);
    const Clock::time_point now = Clock::now();
    task.retry_at = now + task.backoff;
    if (kind == TaskKind::kRepair && !outcome.ok())
      task.retry_at += kRestAfterFailedRepair * (now - start);
  };
  task.running = (of_logs ? log_pool_ : catch_up_pool_).Submit(run).ok();
}

// Skips the shards that have a node away, so that its replica stays in sync until it misses a
// write.
Status ReplicaReconciler::ReconcileLogs(const CollectionPtr& collection) {
  const ExclusiveLock writer = sequencers_.Of(collection)->LockExclusively();
  ASSIGN_OR_RETURN(const CollectionPtr now, cluster_.catalog.view()->Refresh(*collection));
  const NodeStates nodes = cluster_.membership.States();
  std::vector<std::uint32_t> shards = now->AllShards();
  std::erase_if(shards, [&](std::uint32_t shard) {
    return now->shards[shard].never_written || !AllLive(now->shards[shard], nodes);
  });
  for (const std::uint32_t shard : shards) writer->log().RequireReconciliation(shard);
  RETURN_IF_ERROR(FirstOf(writer->log().Reconcile(shards)));
  return shards.size() == now->shards.size() ? writer->RecoverMigrations() : Status();
}

Status ReplicaReconciler::BringInSync(const CollectionPtr& collection, std::uint32_t shard,
                                      std::int64_t node_id, std::int64_t repair_source) {
  const auto progress = [&](double done) -> Status {
    ASSIGN_OR_RETURN(const CollectionPtr now, cluster_.catalog.view()->Refresh(*collection));
    const MutexLock lock(mutex_);
    if (stopping_ || shard >= now->shards.size() ||
        now->shards[shard].generation != collection->shards[shard].generation ||
        now->shards[shard].ReplicaOn(node_id) == nullptr) {
      return {Code::kCancelled, "the replica is no longer wanted"};
    }
    double& known = tasks_[{collection->id, shard, node_id}].state.progress;
    known = std::max(known, done);
    return {};
  };
  const auto sequencer = sequencers_.Of(collection);
  Status outcome =
      repair_source == 0
          ? CatchUp(cluster_, *sequencer, *collection, shard, node_id, progress)
          : Repair(cluster_, *sequencer, *collection, shard, repair_source, node_id, progress);
  const std::string which = fmt::format("shard {} of '{}': the replica on node {}", shard,
                                        collection->name, FormatId(node_id));
  if (outcome.code() == Code::kCancelled) return {};
  if (outcome.ok()) {
    LogInfo("{} is in sync", which);
    caught_up_.Add(1);
  } else {
    LogWarning("{} cannot {} yet: {}", which, repair_source == 0 ? "catch up" : "be repaired",
               outcome.message());
  }
  return outcome;
}

void ReplicaReconciler::ReplaceLostNodes(const NodeStates& nodes) {
  for (const auto& [lost, node] : nodes) {
    if (node.live || node.silence < replace_after_) continue;
    const std::vector<CollectionPtr> collections = cluster_.catalog.view()->Collections();
    MovePlanner planner(collections, PlaceableNodes(nodes));
    Status outcome;
    for (const CollectionPtr& collection : collections) {
      for (const std::uint32_t shard : collection->AllShards()) {
        const Shard& record = collection->shards[shard];
        const Replica* replica = record.ReplicaOn(lost);
        if (replica == nullptr || !outcome.ok()) continue;
        if (replica->replaces != 0) {
          outcome =
              EditCollection(cluster_.catalog, *collection, [shard, id = lost](Collection& edited) {
                GiveUpMoves(edited, [&](std::uint32_t at, const Replica& made) {
                  return at == shard && made.node_id == id;
                });
                return Status();
              });
        } else if (!AnyLive(record, nodes)) {
          continue;
        } else if (const std::optional<Move> move = planner.Replace(*collection, shard, lost)) {
          LogWarning("shard {} of '{}': node {} stays away, so node {} takes its place", shard,
                     collection->name, FormatId(lost), FormatId(move->to));
          outcome = EditCollection(cluster_.catalog, *collection,
                                   [&](Collection& edited) { return move->Begin(edited); });
        }
      }
    }
    if (outcome.ok() && node.drained) outcome = ForgetNode(cluster_.catalog, lost);
    if (!outcome.ok()) LogWarning("cannot replace node {}: {}", FormatId(lost), outcome.message());
  }
}

}  // namespace gorgeous::coordinator
