#include "coordinator/replication/replica_reconciler.h"

#include <algorithm>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/replication/lost_nodes.h"
#include "coordinator/replication/repair.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kScanInterval = 200ms;
// However often it is woken, so that many short tasks do not cost a scan each.
constexpr auto kLeastScanInterval = 5ms;
constexpr Clock::duration kFirstBackoff = 250ms;
constexpr Clock::duration kLongestBackoff = 16s;
// A failed repair also rests this many times as long as it took, since each try reads a whole
// shard.
constexpr int kRestAfterFailedRepair = 4;
// Further tasks are started by a later scan.
constexpr std::size_t kMaxVerifications = 256;
constexpr std::size_t kMaxCatchUps = 16;

}  // namespace

ReplicaReconciler::ReplicaReconciler(const Cluster& cluster, Membership& membership,
                                     WriteSequencers& sequencers, Clock::duration replace_after,
                                     Metrics& metrics)
    : cluster_(cluster),
      membership_(membership),
      sequencers_(sequencers),
      replace_after_(replace_after),
      caught_up_(metrics.AddCounter("gorgeous_replicas_caught_up_total",
                                    "Replicas that were made, moved, or brought back in sync.")) {}

void ReplicaReconciler::Start() { cluster_.runtime.Spawn(Run()); }

void ReplicaReconciler::Stop() {
  stopping_ = true;
  Wake();
}

ReplicaReconciler::CatchUpState ReplicaReconciler::CatchUpStateOf(const Collection& collection,
                                                                  std::uint32_t shard,
                                                                  std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  const auto found = tasks_.find({collection.id, shard, node_id});
  return found == tasks_.end() ? CatchUpState() : found->second.state;
}

Task<> ReplicaReconciler::Run() {
  while (!stopping_) {
    const Clock::time_point start = cluster_.runtime.Now();
    NodeStates nodes;
    const Status scanned = CatchExceptions([&] {
      if (!cluster_.catalog.CheckCurrent().ok() || !membership_.JoinWindowIsOver()) return Status();
      nodes = membership_.States();
      Scan(nodes);
      return Status();
    });
    if (!scanned.ok()) LogWarning("cannot reconcile the replicas: {}", scanned.message());
    co_await ReplaceLostNodes(cluster_, nodes, replace_after_);
    co_await membership_.changes().WaitFor(kScanInterval);
    if (cluster_.runtime.Now() < start + kLeastScanInterval)
      co_await Sleep(cluster_.runtime, kLeastScanInterval);
  }
}

void ReplicaReconciler::Scan(const NodeStates& nodes) {
  Readinesses readiness;
  const ClusterViewPtr view = cluster_.catalog.view();
  for (const auto& [name, collection] : view->collections())
    ScanCollection(collection, nodes, readiness);
  for (const auto& [node_id, node] : nodes) {
    if (!node.joined) continue;
    // A node's /readyz needs no key, so this names no collection.
    const Readiness& found = readiness[node_id];
    std::string not_ready;
    if (found.lagging > 0)
      not_ready = fmt::format("replicas that are not in sync yet: {}", found.lagging);
    if (found.stopped) not_ready = "a shard is stopped: `gorgeous status` says why";
    membership_.SetReadiness(node, {std::move(not_ready), found.verified, found.examined});
  }
  const MutexLock lock(mutex_);
  std::erase_if(tasks_,
                [](const auto& entry) { return !entry.second.wanted && !entry.second.running; });
  for (auto& entry : tasks_) entry.second.wanted = false;
}

void ReplicaReconciler::ScanCollection(const CollectionPtr& collection, const NodeStates& nodes,
                                       Readinesses& readiness) {
  Trigger trigger{TaskKind::kVerify};
  for (std::uint32_t shard = 0; shard < collection->shards.size(); ++shard) {
    const Shard& record = collection->shards[shard];
    for (const Replica& replica : record.replicas) {
      const auto node = nodes.find(replica.node_id);
      if (node == nodes.end() || !node->second.joined) continue;
      if (node->second.live) ScanReplica(collection, shard, replica, nodes);
      // The target of a move is not needed until it is in sync.
      if (!replica.in_sync && replica.replaces == 0) ++readiness[replica.node_id].lagging;
      if (!replica.in_sync) continue;
      trigger.sessions.push_back(node->second.session);
      const internal::ReplicaReport* report =
          FindReport(nodes, replica.node_id, *collection, shard);
      const bool is_broken = report != nullptr && report->__isset.problem;
      if (record.never_written || (report != nullptr && report->active && !is_broken)) continue;
      trigger.out_of_service.emplace_back(shard, replica.node_id);
      Readiness& own = readiness[replica.node_id];
      const bool is_stopped = !cluster_.stopped.Why(*collection, shard).empty();
      own.stopped |= is_stopped;
      if (is_broken || !node->second.has_been_ready) ++own.lagging;
      // No verification is going to put these two back in service.
      own.verified &= is_stopped || (is_broken && record.replicas.size() == 1);
    }
  }
  std::ranges::sort(trigger.sessions);
  trigger.sessions.erase(std::unique(trigger.sessions.begin(), trigger.sessions.end()),
                         trigger.sessions.end());
  std::ranges::sort(trigger.out_of_service);
  const TaskKey key{collection->id, 0, 0};
  if (!HasEnded(key, trigger.sessions)) {
    for (const Shard& record : collection->shards) {
      for (const Replica& replica : record.replicas) readiness[replica.node_id].examined = false;
    }
  }
  if (ShouldStart(key, std::move(trigger)))
    cluster_.runtime.Spawn(RunTask(key, Verify(collection)));
}

void ReplicaReconciler::ScanReplica(const CollectionPtr& collection, std::uint32_t shard,
                                    const Replica& replica, const NodeStates& nodes) {
  const std::int64_t node_id = replica.node_id;
  const Shard& record = collection->shards[shard];
  std::int64_t repair_source = 0;
  if (replica.in_sync) {
    if (record.replicas.size() == 1) return;
    const internal::ReplicaReport* report = FindReport(nodes, node_id, *collection, shard);
    if (report == nullptr || !report->__isset.damage) return;
    repair_source = FindIntactReplica(nodes, *collection, shard);
    if (repair_source == 0) return;
  } else if (!HasLiveReplica(record, nodes) || !cluster_.stopped.Why(*collection, shard).empty() ||
             cluster_.catalog.view()->AwaitsDeletion(node_id, collection->id, record.generation,
                                                     shard)) {
    return;  // There is none to catch up from, or the old replica has to go first.
  }
  const TaskKey key{collection->id, shard, node_id};
  if (ShouldStart(key, {replica.in_sync ? TaskKind::kRepair : TaskKind::kCatchUp,
                        {nodes.at(node_id).session}})) {
    cluster_.runtime.Spawn(RunTask(key, BringInSync(collection, shard, node_id, repair_source)));
  }
}

bool ReplicaReconciler::ShouldStart(const TaskKey& key, Trigger trigger) {
  const bool verifies = trigger.kind == TaskKind::kVerify;
  const MutexLock lock(mutex_);
  const auto [entry, is_new] = tasks_.try_emplace(key);
  TaskState& task = entry->second;
  task.wanted = true;
  if (task.running) return false;
  if (task.trigger.kind != trigger.kind || task.trigger.sessions != trigger.sessions ||
      !std::ranges::includes(task.trigger.out_of_service, trigger.out_of_service)) {
    task = {.wanted = true, .has_ended = is_new && trigger.sessions.empty()};
  }
  task.trigger = std::move(trigger);
  const bool is_done =
      verifies && task.has_ended && task.state.error.ok() && task.trigger.out_of_service.empty();
  std::size_t& running = verifies ? verifications_ : catch_ups_;
  if (is_done || cluster_.runtime.Now() < task.retry_at ||
      running >= (verifies ? kMaxVerifications : kMaxCatchUps)) {
    return false;
  }
  ++running;
  task.running = true;
  return true;
}

bool ReplicaReconciler::HasEnded(const TaskKey& key,
                                 const std::vector<std::uint64_t>& sessions) const {
  const MutexLock lock(mutex_);
  const auto found = tasks_.find(key);
  return found != tasks_.end() && found->second.has_ended &&
         found->second.trigger.sessions == sessions;
}

Task<> ReplicaReconciler::RunTask(TaskKey key, Task<Status> work) {
  const Clock::time_point start = cluster_.runtime.Now();
  const Status outcome = co_await Catching(std::move(work));
  {
    const MutexLock lock(mutex_);
    TaskState& task = tasks_[key];
    const TaskKind kind = task.trigger.kind;
    --(kind == TaskKind::kVerify ? verifications_ : catch_ups_);
    task.running = false;
    task.has_ended = true;
    task.state = {.error = outcome};
    task.backoff =
        outcome.ok() ? kFirstBackoff : std::clamp(2 * task.backoff, kFirstBackoff, kLongestBackoff);
    const Clock::time_point now = cluster_.runtime.Now();
    task.retry_at = now + task.backoff;
    if (kind == TaskKind::kRepair && !outcome.ok())
      task.retry_at += kRestAfterFailedRepair * (now - start);
  }
  Wake();
}

Task<Status> ReplicaReconciler::Verify(CollectionPtr collection) {
  const std::shared_ptr<WriteSequencer> sequencer = sequencers_.Of(*collection);
  const ExclusiveLock writer = co_await sequencer->LockExclusively();
  CO_ASSIGN_OR_RETURN(collection, sequencer->Refresh());
  const NodeStates nodes = membership_.States();
  const auto has_joined = [&](std::int64_t node_id) { return HasJoined(nodes, node_id); };
  Shards shards;
  bool all_have_joined = true;
  for (const std::uint32_t shard : collection->AllShards()) {
    const std::vector<std::int64_t> in_sync = collection->shards[shard].InSync();
    all_have_joined = all_have_joined && std::ranges::all_of(in_sync, has_joined);
    if (!collection->shards[shard].never_written && std::ranges::any_of(in_sync, has_joined)) {
      shards.push_back(shard);
    }
  }
  // A node that is away may return with an old folder, after this coordinator has gone too.
  Status recorded;
  if (!all_have_joined) recorded = co_await writer->log().RecordWatermarks(/*clean=*/false);
  CO_RETURN_IF_ERROR(FirstOf(co_await writer->log().Verify(shards)));
  if (!all_have_joined) co_return recorded;
  co_return co_await writer->migrations().PrepareReads();
}

Task<Status> ReplicaReconciler::BringInSync(CollectionPtr collection, std::uint32_t shard,
                                            std::int64_t node_id, std::int64_t repair_source) {
  const std::shared_ptr<WriteSequencer> sequencer = sequencers_.Of(*collection);
  const CopyProgress progress = [&](double done) -> Status {
    ASSIGN_OR_RETURN(const CollectionPtr now, sequencer->Refresh());
    if (stopping_ || shard >= now->shards.size() ||
        now->shards[shard].generation != collection->shards[shard].generation ||
        now->shards[shard].ReplicaOn(node_id) == nullptr) {
      return {Code::kCancelled, "the replica is no longer wanted"};
    }
    const MutexLock lock(mutex_);
    double& known = tasks_[{collection->id, shard, node_id}].state.progress;
    known = std::max(known, done);
    return {};
  };
  Status outcome;
  if (repair_source == 0) {
    outcome = co_await CatchUp(cluster_, *sequencer, *collection, shard, node_id, progress);
  } else {
    outcome =
        co_await Repair(cluster_, *sequencer, *collection, shard, repair_source, node_id, progress);
  }
  const std::string which = fmt::format("shard {} of '{}': the replica on node {}", shard,
                                        collection->name, FormatId(node_id));
  if (outcome.code() == Code::kCancelled) co_return Status();
  if (outcome.ok()) {
    LogInfo("{} is in sync", which);
    caught_up_.Add(1);
  } else {
    LogWarning("{} cannot {} yet: {}", which, repair_source == 0 ? "catch up" : "be repaired",
               outcome.message());
  }
  co_return outcome;
}

}  // namespace gorgeous::coordinator
