#include "coordinator/jobs/move_jobs.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/placement/replica_placement.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kWatchInterval{50};
constexpr std::size_t kMaxMovesAtOnce = 4;

Status CheckHasSource(const Collection& collection, std::uint32_t shard, const NodeStates& nodes) {
  if (HasLiveReplica(collection.shards[shard], nodes)) return {};
  return Error(
      Code::kFailedPrecondition,
      "the last copy of shard {} of '{}' is on node {}, which is not live: start that first", shard,
      collection.name, FormatId(collection.shards[shard].InSync()[0]));
}

class Mover {
 public:
  Mover(const JobTools& tools, RunningJob& job)
      : tools_(tools), job_(job), record_(job.Snapshot()) {}

  Task<Status> Run() {
    nodes_ = tools_.cluster.membership.States();
    CO_RETURN_IF_ERROR(job_.CheckNotCancelled());
    const std::function<Status()> begin = [this] { return SetDrained(true); };
    if (record_.kind == JobKind::kDrain)
      CO_RETURN_IF_ERROR(co_await tools_.cluster.WriteCatalog(begin));
    while (true) {
      CO_ASSIGN_OR_RETURN(const bool finished, co_await Step());
      if (finished) co_return Status();
      CO_RETURN_IF_ERROR(co_await job_.Sleep(kWatchInterval));
    }
  }

  // Gives up the job's moves that are under way. Returns true for a single move that had finished
  // already, so that the job has succeeded after all. It waits for the catalog.
  Result<bool> Undo() {
    for (const CollectionPtr& collection : tools_.cluster.catalog.view()->Collections()) {
      const Status edited =
          EditCollection(tools_.cluster.catalog, *collection, [&](Collection& now) {
            GiveUpMoves(now, [&](std::uint32_t shard, const Replica& replica) {
              return IsOwn(now, shard, replica);
            });
            return Status();
          });
      if (edited.code() != Code::kNotFound) RETURN_IF_ERROR(edited);
    }
    if (record_.kind == JobKind::kDrain) RETURN_IF_ERROR(SetDrained(false));
    if (record_.kind != JobKind::kMove) return false;
    ASSIGN_OR_RETURN(const CollectionPtr collection,
                     tools_.cluster.catalog.view()->Find(record_.collection));
    return HasMoved(*collection);
  }

 private:
  const JobGoal& goal() const { return record_.goal; }

  // The reconciler may have emptied and forgotten a node that stays away, which is the drain's
  // goal.
  Status SetDrained(bool drained) const {
    const Status set = coordinator::SetDrained(tools_.cluster.catalog, goal().from_node, drained);
    return set.code() == Code::kNotFound ? Status() : set;
  }

  bool HasMoved(const Collection& collection) const {
    const Shard& shard = collection.shards[goal().shard];
    return shard.ReplicaOn(goal().from_node) == nullptr &&
           shard.ReplicaOn(goal().to_node) != nullptr;
  }

  // Whether the move that is making `replica` belongs to this job.
  bool IsOwn(const Collection& collection, std::uint32_t shard, const Replica& replica) const {
    if (record_.kind == JobKind::kDrain)
      return replica.replaces == goal().from_node || replica.node_id == goal().from_node;
    if (record_.kind == JobKind::kRebalance)
      return !busy_.contains(collection.name) && IsLive(nodes_, replica.replaces);
    return collection.name == record_.collection && shard == goal().shard &&
           replica.node_id == goal().to_node;
  }

  // The moves that are still to begin, up to `most` of them.
  Result<std::vector<Move>> Plan(const std::vector<CollectionPtr>& collections, std::size_t most) {
    std::vector<Move> moves;
    if (record_.kind == JobKind::kMove) {
      ASSIGN_OR_RETURN(const CollectionPtr collection,
                       tools_.cluster.catalog.view()->Find(record_.collection));
      const Shard& shard = collection->shards[goal().shard];
      if (shard.ReplicaOn(goal().to_node) != nullptr) return moves;
      if (begun_ > 0 || shard.ReplicaOn(goal().from_node) == nullptr) {
        return Status(Code::kUnavailable, "a node of the move has stayed away");
      }
      return std::vector{Move{collection, goal().shard, goal().from_node, goal().to_node}};
    }
    MovePlanner planner(collections, PlaceableNodes(nodes_));
    while (record_.kind == JobKind::kRebalance && moves.size() < most) {
      const std::optional<Move> move = planner.Balance();
      if (!move) break;
      moves.push_back(*move);
    }
    for (const CollectionPtr& collection : collections) {
      for (const std::uint32_t shard : collection->AllShards()) {
        if (record_.kind != JobKind::kDrain || moves.size() >= most) break;
        if (const auto move = planner.Replace(*collection, shard, goal().from_node))
          moves.push_back(*move);
      }
    }
    return moves;
  }

  struct Watched {
    std::size_t under_way = 0;
    double done = 0;  // The sum of their progress.
    bool node_holds_some = false;
    Status trouble;
  };

  Result<Watched> Watch(const std::vector<CollectionPtr>& collections) const {
    Watched watched;
    for (const CollectionPtr& collection : collections) {
      for (const std::uint32_t shard : collection->AllShards()) {
        for (const Replica& replica : collection->shards[shard].replicas) {
          watched.node_holds_some |= replica.node_id == goal().from_node;
          if (replica.replaces == 0 || !IsOwn(*collection, shard, replica)) continue;
          const ReplicaReconciler::CatchUpState catch_up =
              tools_.reconciler.CatchUpStateOf(*collection, shard, replica.node_id);
          if (!catch_up.error.retryable()) RETURN_IF_ERROR(catch_up.error);
          if (!catch_up.error.ok()) watched.trouble = catch_up.error;
          if (!IsLive(nodes_, replica.node_id))
            watched.trouble =
                Error(Code::kUnavailable, "node {} is not live", FormatId(replica.node_id));
          ++watched.under_way;
          watched.done += catch_up.progress;
        }
      }
    }
    return watched;
  }

  // Returns whether the job has reached its goal.
  Task<Result<bool>> Step() {
    nodes_ = tools_.cluster.membership.States();
    busy_.clear();
    const ClusterViewPtr view = tools_.cluster.catalog.view();
    for (const auto& [id, other] : view->jobs()) {
      if (other.running() && id != record_.id) busy_.insert(other.collection);
    }
    const bool builds = view->BuildsOn(goal().from_node);
    const std::vector<CollectionPtr> collections = view->Collections();
    if (!planned_) {
      CO_ASSIGN_OR_RETURN(const std::vector<Move> all, Plan(collections, kMaxClusterShards));
      planned_ = all.size();
    }
    CO_ASSIGN_OR_RETURN(Watched watched, Watch(collections));
    CO_ASSIGN_OR_RETURN(const std::vector<Move> moves, Plan(collections, kMaxMovesAtOnce));
    const bool drained = !watched.node_holds_some && !builds;
    if (record_.kind == JobKind::kDrain ? drained : moves.empty() && watched.under_way == 0) {
      co_return true;
    }
    for (const Move& move : moves) {
      if (watched.under_way >= kMaxMovesAtOnce || busy_.contains(move.collection->name)) continue;
      const std::function<Status()> begin = [&] {
        return EditCollection(tools_.cluster.catalog, *move.collection,
                              [&](Collection& edited) { return move.Begin(edited); });
      };
      const Status begun = co_await tools_.cluster.WriteCatalog(begin);
      if (begun.retryable() || begun.code() == Code::kNotFound) continue;
      CO_RETURN_IF_ERROR(begun);
      CrashPoint("coordinator-move-begun");
      ++begun_;
      ++watched.under_way;
      tools_.reconciler.Wake();
    }
    std::string step =
        watched.under_way == 0 ? "waiting for a node, or for another job" : "copying replicas";
    if (!watched.trouble.ok()) step += "; " + watched.trouble.message();
    const double done =
        static_cast<double>(begun_) - static_cast<double>(watched.under_way) + watched.done;
    job_.SetProgress(
        std::move(step),
        done / static_cast<double>(std::max({planned_.value_or(0), begun_, std::size_t{1}})));
    co_return false;
  }

  const JobTools& tools_;
  RunningJob& job_;
  const Job record_;
  NodeStates nodes_;
  std::set<std::string> busy_;  // Collections that run another job.
  std::optional<std::size_t> planned_;
  std::size_t begun_ = 0;
};

}  // namespace

Status CheckMove(const Collection& collection, const JobGoal& goal, const NodeStates& nodes) {
  const Shard& shard = collection.shards[goal.shard];
  const auto refuse = [&](std::int64_t node_id, std::string_view why) {
    return Error(Code::kFailedPrecondition, "cannot move shard {} of '{}': node {} {}", goal.shard,
                 collection.name, FormatId(node_id), why);
  };
  const Replica* replica = shard.ReplicaOn(goal.from_node);
  if (replica == nullptr) return refuse(goal.from_node, "has no replica of it");
  if (shard.ReplicaOn(goal.to_node) != nullptr)
    return refuse(goal.to_node, "already has a replica of it");
  if (shard.IsMoving(*replica)) {
    return refuse(goal.from_node, "is already in a move of it");
  }
  if (!IsLive(nodes, goal.to_node)) return refuse(goal.to_node, "is not live");
  if (nodes.at(goal.to_node).drained) return refuse(goal.to_node, "is drained");
  return CheckHasSource(collection, goal.shard, nodes);
}

Status CheckDrain(const ClusterView& view, std::int64_t node_id, const NodeStates& nodes) {
  const std::vector<std::int64_t> open = PlaceableNodes(nodes);
  for (const CollectionPtr& collection : view.Collections()) {
    for (const std::uint32_t shard : collection->AllShards()) {
      const Shard& record = collection->shards[shard];
      if (record.ReplicaOn(node_id) == nullptr) continue;
      RETURN_IF_ERROR(CheckHasSource(*collection, shard, nodes));
      const auto is_free = [&](std::int64_t other) { return record.ReplicaOn(other) == nullptr; };
      if (record.ReplacementOf(node_id) != nullptr || std::ranges::any_of(open, is_free)) continue;
      return Error(
          Code::kFailedPrecondition,
          "node {} has {} of shard {} of '{}', and no other node can take it: start another",
          FormatId(node_id), record.replicas.size() == 1 ? "the last copy" : "a replica", shard,
          collection->name);
    }
  }
  return {};
}

Task<Status> RunMoves(const JobTools& tools, RunningJob& job) {
  Mover mover(tools, job);
  const Status outcome = co_await mover.Run();
  const std::function<Status()> undo = [&] {
    ASSIGN_OR_RETURN(const bool moved, mover.Undo());
    return moved ? Status() : outcome;
  };
  if (!outcome.ok()) {
    if (job.suspended()) co_return outcome;
    CO_RETURN_IF_ERROR(co_await tools.cluster.WriteCatalog(undo));
  }
  co_return co_await CommitWithoutChange(tools, job);
}

}  // namespace gorgeous::coordinator
