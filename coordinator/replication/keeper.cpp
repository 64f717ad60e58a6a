#include "coordinator/replication/keeper.h"

#include <pthread.h>

#include <algorithm>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/placement.h"
#include "coordinator/replication/repair.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kLookInterval = 200ms;
constexpr Clock::duration kFirstTaskDelay = 250ms;
constexpr Clock::duration kLongestTaskDelay = 16s;
// Times as long as it took, since each try reads the whole shard.
constexpr int kRestAfterFailedRepair = 4;
constexpr unsigned kSyncingThreads = 4;
constexpr unsigned kLevellingThreads = 2;
// More wait for a later look.
constexpr std::size_t kMaxWaitingTasks = 256;

bool AllLive(const Shard& shard, const NodeStates& nodes) {
  return std::ranges::all_of(shard.InSync(), [&](std::int64_t id) { return IsLive(nodes, id); });
}

bool AnyLive(const Shard& shard, const NodeStates& nodes) {
  return std::ranges::any_of(shard.InSync(), [&](std::int64_t id) { return IsLive(nodes, id); });
}

std::uint64_t ConnectionOf(const NodeStates& nodes, std::int64_t node_id) {
  return IsLive(nodes, node_id) ? nodes.at(node_id).connection_id + 1 : 0;
}

}  // namespace

Keeper::Keeper(Catalog& catalog, NodeCalls& calls, Lanes& lanes, Clock::duration replace_after,
               Metrics& metrics)
    : catalog_(catalog),
      calls_(calls),
      lanes_(lanes),
      replace_after_(replace_after),
      caught_up_(metrics.AddCounter("gorgeous_replicas_caught_up_total",
                                    "Replicas that were made, moved, or brought back in sync.")),
      levelling_("level", kLevellingThreads, kMaxWaitingTasks),
      syncing_("catch-up", kSyncingThreads, kMaxWaitingTasks) {}

void Keeper::Start() {
  thread_ = std::thread([this] { Run(); });
}

void Keeper::Wake() {
  const std::lock_guard lock(mutex_);
  awake_ = true;
  woken_.notify_all();
}

void Keeper::Stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  Wake();
  if (thread_.joinable()) thread_.join();
  levelling_.Stop();
  syncing_.Stop();
}

Keeper::Effort Keeper::EffortFor(const Collection& collection, std::uint32_t shard,
                                 std::int64_t node_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = tasks_.find({collection.id, shard, node_id});
  return found == tasks_.end() ? Effort() : found->second.effort;
}

void Keeper::Run() {
  pthread_setname_np(pthread_self(), "keeper");
  while (true) {
    const Status looked = CatchExceptions([this] {
      Look();
      return Status();
    });
    if (!looked.ok()) LogWarning("cannot tend the replicas: {}", looked.message());
    std::unique_lock lock(mutex_);
    std::erase_if(tasks_,
                  [](const auto& entry) { return !entry.second.wanted && !entry.second.running; });
    for (auto& entry : tasks_) entry.second.wanted = false;
    woken_.wait_for(lock, kLookInterval, [this] { return awake_; });
    if (stopping_) return;
    awake_ = false;
  }
}

void Keeper::Look() {
  const NodeStates nodes = calls_.nodes().States();
  ReplaceLost(nodes);
  for (const CollectionPtr& collection : catalog_.Collections()) {
    if (NeedsTending(*collection, nodes)) Tend(collection, nodes);
  }
}

// A lone replica has no other to differ from, but one that was damaged may have lost writes.
bool Keeper::NeedsTending(const Collection& collection, const NodeStates& nodes) const {
  if (collection.replicas > 1 || collection.router) return true;
  for (const std::uint32_t shard : collection.AllShards()) {
    const std::vector<Copy>& copies = collection.shards[shard].copies;
    if (copies.size() > 1) return true;
    const internal::ReplicaReport* report = FindReport(nodes, copies[0].node_id, collection, shard);
    if (report != nullptr && report->__isset.problem) return true;
  }
  const std::lock_guard lock(mutex_);
  const auto levelling = tasks_.find({collection.id, 0, 0});
  return levelling != tasks_.end() && !levelling->second.done;
}

void Keeper::Tend(const CollectionPtr& collection, const NodeStates& nodes) {
  // Changes when a node joins or reports damage, either of which may mean that a replica differs.
  std::map<std::int64_t, std::uint64_t> signs;
  for (const std::uint32_t shard : collection->AllShards()) {
    const Shard& record = collection->shards[shard];
    for (const Copy& copy : record.copies) {
      const std::int64_t node_id = copy.node_id;
      const std::uint64_t connection = ConnectionOf(nodes, node_id);
      const internal::ReplicaReport* report = FindReport(nodes, node_id, *collection, shard);
      signs.emplace(node_id, connection);
      if (report != nullptr && report->__isset.problem) signs[node_id] += shard + 1;
      const bool damaged = copy.in_sync && report != nullptr && report->__isset.damage;
      const std::int64_t sound = damaged ? FindSoundReplica(nodes, *collection, shard) : 0;
      if (connection == 0 || (copy.in_sync ? sound == 0 : !AnyLive(record, nodes))) continue;
      Want(damaged ? Work::kRepair : Work::kCatchUp, {collection->id, shard, node_id},
           damaged ? ~connection : connection,
           [=, this] { return Sync(collection, shard, node_id, sound); });
    }
  }
  std::uint64_t occasion = 0;
  for (const auto& [node_id, sign] : signs) occasion = occasion * 1'000'003 + sign;
  Want(Work::kLevel, {collection->id, 0, 0}, occasion,
       [this, collection] { return Level(collection); });
}

void Keeper::Want(Work kind, const TaskKey& key, std::uint64_t occasion,
                  std::function<Status()> work) {
  const bool levels = kind == Work::kLevel;
  const std::lock_guard lock(mutex_);
  Task& task = tasks_[key];
  task.wanted = true;
  if (task.running) return;
  if (task.occasion != occasion) task = {.wanted = true, .occasion = occasion};
  if (task.done || Clock::now() < task.retry_at) return;
  const auto run = [this, &task, kind, levels, work = std::move(work)] {
    const Clock::time_point start = Clock::now();
    const Status outcome = CatchExceptions(work);
    const std::lock_guard ended(mutex_);
    task.running = false;
    task.done = levels && outcome.ok();
    task.effort = {.error = outcome};
    task.delay = outcome.ok() ? kFirstTaskDelay
                              : std::clamp(2 * task.delay, kFirstTaskDelay, kLongestTaskDelay);
    const Clock::time_point now = Clock::now();
    task.retry_at = now + task.delay;
    if (kind == Work::kRepair && !outcome.ok())
      task.retry_at += kRestAfterFailedRepair * (now - start);
  };
  task.running = (levels ? levelling_ : syncing_).Submit(run).ok();
}

// A replica whose node is away keeps its place until it misses a write.
Status Keeper::Level(const CollectionPtr& collection) {
  const Lane::Turn writer = lanes_.Of(collection)->TakeTurn();
  ASSIGN_OR_RETURN(const CollectionPtr now, catalog_.Refresh(*collection));
  const NodeStates nodes = calls_.nodes().States();
  std::vector<std::uint32_t> shards = now->AllShards();
  std::erase_if(shards, [&](std::uint32_t shard) {
    return now->shards[shard].blank || !AllLive(now->shards[shard], nodes);
  });
  for (const std::uint32_t shard : shards) writer->log().Doubt(shard);
  RETURN_IF_ERROR(FirstOf(writer->log().Level(shards)));
  return shards.size() == now->shards.size() ? writer->Prepare({}) : Status();
}

Status Keeper::Sync(const CollectionPtr& collection, std::uint32_t shard, std::int64_t node_id,
                    std::int64_t sound) {
  const auto progress = [&](double done) -> Status {
    ASSIGN_OR_RETURN(const CollectionPtr now, catalog_.Refresh(*collection));
    const std::lock_guard lock(mutex_);
    if (stopping_ || shard >= now->shards.size() ||
        now->shards[shard].generation != collection->shards[shard].generation ||
        now->shards[shard].CopyOn(node_id) == nullptr) {
      return {Code::kCancelled, "the replica is no longer wanted"};
    }
    double& known = tasks_[{collection->id, shard, node_id}].effort.progress;
    known = std::max(known, done);
    return {};
  };
  const auto lane = lanes_.Of(collection);
  Status outcome = sound == 0 ? CatchUp(calls_, *lane, *collection, shard, node_id, progress)
                              : Repair(calls_, *lane, *collection, shard, sound, node_id, progress);
  const std::string which = fmt::format("shard {} of '{}': the replica on node {}", shard,
                                        collection->name, FormatId(node_id));
  if (outcome.code() == Code::kCancelled) return {};
  if (outcome.ok()) {
    LogInfo("{} is in sync", which);
    caught_up_.Add(1);
  } else {
    LogWarning("{} cannot {} yet: {}", which, sound == 0 ? "catch up" : "be repaired",
               outcome.message());
  }
  return outcome;
}

void Keeper::ReplaceLost(const NodeStates& nodes) {
  for (const auto& [lost, node] : nodes) {
    if (node.live || node.silence < replace_after_) continue;
    const std::vector<CollectionPtr> collections = catalog_.Collections();
    MovePlanner planner(collections, OpenNodes(nodes));
    Status outcome;
    for (const CollectionPtr& collection : collections) {
      for (const std::uint32_t shard : collection->AllShards()) {
        const Shard& record = collection->shards[shard];
        const Copy* copy = record.CopyOn(lost);
        if (copy == nullptr || !outcome.ok()) continue;
        if (copy->replaces != 0) {
          outcome = catalog_.Edit(*collection, [shard, id = lost](Collection& edited) {
            GiveUpMoves(edited, [&](std::uint32_t at, const Copy& made) {
              return at == shard && made.node_id == id;
            });
            return Status();
          });
        } else if (!AnyLive(record, nodes)) {
          continue;
        } else if (const std::optional<Move> move = planner.Replace(*collection, shard, lost)) {
          LogWarning("shard {} of '{}': node {} stays away, so node {} takes its place", shard,
                     collection->name, FormatId(lost), FormatId(move->to));
          outcome =
              catalog_.Edit(*collection, [&](Collection& edited) { return move->Begin(edited); });
        }
      }
    }
    if (outcome.ok() && node.drained) outcome = catalog_.ForgetNode(lost);
    if (!outcome.ok()) LogWarning("cannot replace node {}: {}", FormatId(lost), outcome.message());
  }
}

}  // namespace gorgeous::coordinator
