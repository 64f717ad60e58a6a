#include "coordinator/jobs/replica_count_job.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "coordinator/placement/replica_placement.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kStepInterval = 50ms;
// For a catalog that cannot be written. A coordinator that is stopping waits for these too.
constexpr int kMaxUndoTries = 10;
constexpr auto kUndoRetryDelay = 1s;
// As long as any other reshard waits for a node.
constexpr auto kLongestStall = 15min;

class ReplicaCountChange {
 public:
  ReplicaCountChange(const JobTools& tools, RunningJob& job, const CollectionPtr& collection)
      : tools_(tools),
        job_(job),
        sequencer_(tools.sequencers.Of(*collection)),
        replicas_before_(collection->replicas),
        wanted_(job.Snapshot().goal.sharding.replicas) {}

  Task<Status> Run() {
    CO_RETURN_IF_ERROR(job_.CheckNotCancelled());
    double last_present = 0;
    Clock::time_point progressed_at = cluster().runtime.Now();
    while (true) {
      Status waiting = co_await Step();
      if (!waiting.retryable()) co_return waiting;
      job_.SetProgress(waiting.message(), Progress());
      const Clock::time_point now = cluster().runtime.Now();
      if (std::exchange(last_present, present_) != present_) progressed_at = now;
      if (now > progressed_at + kLongestStall) co_return waiting;
      CO_RETURN_IF_ERROR(co_await job_.Sleep(kStepInterval));
    }
  }

  // The replicas that it removes may be ahead of one whose folder was put back. As after a move,
  // they are deleted only once the shard is seen to serve without them.
  Task<Status> Undo() {
    const ExclusiveLock writer = co_await sequencer_->LockExclusively();
    CO_RETURN_IF_ERROR(co_await writer->log().RecordWatermarks(/*clean=*/false));
    const CollectionEdit go_back = [this](Collection& edited) {
      RemoveNewestReplicas(edited, HealthIn(edited));
      return Status();
    };
    co_return co_await writer->log().shard_map().Edit(go_back);
  }

 private:
  const Cluster& cluster() const { return tools_.cluster; }

  // The result refers to `collection`.
  HealthOf HealthIn(const Collection& collection) const {
    return [&collection, nodes = cluster().membership.States()](std::uint32_t shard,
                                                                std::int64_t node_id) {
      if (!DamageOf(FindReport(nodes, node_id, collection, shard)).empty()) return Health::kDamaged;
      return IsLive(nodes, node_id) ? Health::kSound : Health::kAway;
    };
  }

  // Succeeds once the job has. A retryable error says what it waits for.
  Task<Status> Step() {
    CO_RETURN_IF_ERROR(co_await AddMissing());
    CO_ASSIGN_OR_RETURN(const CollectionPtr collection, sequencer_->Refresh());
    CO_RETURN_IF_ERROR(CheckEnoughInSync(*collection));
    co_return co_await Commit();
  }

  Task<Status> AddMissing() {
    const auto add = [this](Collection& edited) {
      return AddReplicas(edited, wanted_, HealthIn(edited),
                         PlaceableNodes(cluster().membership.States()),
                         cluster().catalog.view()->Collections());
    };
    CO_ASSIGN_OR_RETURN(const CollectionPtr collection, sequencer_->Refresh());
    if (Collection trial = *collection; add(trial) == 0) co_return Status();
    const std::function<Status()> write = [&] {
      return EditCollection(cluster().catalog, *collection, [&](Collection& edited) {
        add(edited);
        return Status();
      });
    };
    CO_RETURN_IF_ERROR(co_await cluster().WriteCatalog(write));
    CrashPoint("coordinator-move-begun");
    tools_.reconciler.Wake();
    co_return Status();
  }

  // The replicas that there were before are no part of the work.
  double Progress() const {
    const double before = std::min(replicas_before_, wanted_ - 1);
    return std::max(0.0, present_ - before) / (wanted_ - before);
  }

  // Also brings `present_` up to date.
  Status CheckEnoughInSync(const Collection& collection) {
    const HealthOf health_of = HealthIn(collection);
    Status waiting;
    double present = 0;
    for (const std::uint32_t shard : collection.AllShards()) {
      std::uint32_t in_sync = 0;
      double copied = 0;
      Status lacking =
          Error(Code::kUnavailable, "waiting for {} undamaged replicas of shard {} on live nodes",
                wanted_, shard);
      for (const Replica& replica : collection.shards[shard].replicas) {
        if (health_of(shard, replica.node_id) != Health::kSound) continue;
        in_sync += replica.in_sync ? 1 : 0;
        if (replica.in_sync) continue;
        const auto copy = tools_.reconciler.CatchUpStateOf(collection, shard, replica.node_id);
        copied += copy.progress;
        lacking = copy.error.ok() ? Status(Code::kUnavailable, "copying replicas")
                                  : copy.error.In("copying replicas");
        if (!lacking.retryable()) break;
      }
      present += std::min<double>(wanted_, in_sync + copied);
      if (in_sync < wanted_ && (waiting.ok() || waiting.retryable())) waiting = lacking;
    }
    present_ = present / static_cast<double>(collection.shards.size());
    return waiting;
  }

  Task<Status> Commit() {
    const ExclusiveLock writer = co_await sequencer_->LockExclusively();
    CO_ASSIGN_OR_RETURN(const CollectionPtr collection, sequencer_->Refresh());
    Shards written = collection->AllShards();
    std::erase_if(written,
                  [&](std::uint32_t shard) { return collection->shards[shard].never_written; });
    // The replicas that stay must be known to have every write, and the catalog must be able to
    // tell if they lose some, since the others are witnesses no more.
    writer->log().RequireReconciliationOfAll();
    CO_RETURN_IF_ERROR(FirstOf(co_await writer->log().Reconcile(written)));
    CO_RETURN_IF_ERROR(co_await writer->log().RecordWatermarks(/*clean=*/false));
    CO_RETURN_IF_ERROR(job_.CheckNotCancelled());
    CrashPoint("coordinator-before-commit");
    const CollectionEdit change = [this](Collection& edited) {
      RETURN_IF_ERROR(CheckEnoughInSync(edited));
      edited.replicas = wanted_;
      RemoveReplicasEvenly(edited, HealthIn(edited));
      return Status();
    };
    const std::function<Status()> commit = [&] {
      return CommitJob(cluster().catalog, job_.Snapshot(), change);
    };
    co_return co_await cluster().WriteCatalog(commit);
  }

  const JobTools& tools_;
  RunningJob& job_;
  const std::shared_ptr<WriteSequencer> sequencer_;
  const std::uint32_t replicas_before_;
  const std::uint32_t wanted_;
  // The mean number of sound replicas that a shard has, in which a copy under way counts in part.
  double present_ = 0;
};

}  // namespace

Task<Status> RunReplicaCountChange(const JobTools& tools, RunningJob& job) {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection,
                      tools.cluster.catalog.view()->Find(job.Snapshot().collection));
  ReplicaCountChange change(tools, job, collection);
  Status outcome = co_await change.Run();
  if (outcome.ok() || job.suspended()) co_return outcome;
  for (int tries = 1;; ++tries) {
    const Status undone = co_await change.Undo();
    if (undone.ok()) co_return outcome;
    if (tries == kMaxUndoTries)
      co_return undone.In("the job has failed, and the replicas that it added stay");
    co_await Sleep(tools.cluster.runtime, kUndoRetryDelay);
  }
}

}  // namespace gorgeous::coordinator
