#include "coordinator/replication/catch_up.h"

#include <algorithm>
#include <thread>

#include "common/process/crash_point.h"
#include "common/process/random_id.h"
#include "coordinator/membership/node_client.h"
#include "coordinator/query/shard_reads.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kFirstCopyPollDelay = 2ms;
constexpr auto kLongestCopyPollDelay = 200ms;
// The source's log may move on during a long copy. The next copy keeps the large segments, so it is
// short enough for the log to cover.
constexpr int kMaxCopies = 4;
// Clients' writes go on until the replica lacks only this many entries.
constexpr std::int64_t kMostEntriesUnderLock = 4;
constexpr auto kMaxLockHold = 1s;
constexpr auto kIndexingCheckInterval = 10ms;

class CatchUpTask {
 public:
  CatchUpTask(const Cluster& cluster, WriteSequencer& sequencer, const Collection& collection,
              std::uint32_t shard, std::int64_t node_id, const CopyProgress& progress)
      : cluster_(cluster),
        sequencer_(sequencer),
        original_(collection),
        shard_(shard),
        node_id_(node_id),
        progress_(progress) {}

  Status Run() {
    {
      const ExclusiveLock writer = sequencer_.LockExclusively();
      RETURN_IF_ERROR(Refresh());
      RETURN_IF_ERROR(FirstOf(writer->log().Reconcile({&shard_, 1})));
    }
    for (int copies = 0;; ++copies) {
      needs_copy_ = false;
      Status outcome = FollowLog();
      if (outcome.ok()) outcome = Join();
      // A copy helps if the source's log does not reach back far enough, or the replica is broken.
      if (outcome.ok() || !needs_copy_ || copies == kMaxCopies) return outcome;
      RETURN_IF_ERROR(Refresh());
      RETURN_IF_ERROR(CopyFromAny());
    }
  }

 private:
  Status CheckStillWanted(const Collection& collection) const {
    if (shard_ < collection.shards.size()) {
      const Shard& shard = collection.shards[shard_];
      const Replica* replica = shard.ReplicaOn(node_id_);
      if (shard.generation == original_.shards[shard_].generation && replica != nullptr &&
          !replica->in_sync)
        return {};
    }
    return {Code::kCancelled, "the replica is no longer wanted"};
  }

  Status Refresh() {
    ASSIGN_OR_RETURN(now_, cluster_.catalog.view()->Refresh(original_));
    RETURN_IF_ERROR(CheckStillWanted(*now_));
    source_ = ChooseReader(cluster_.membership, now_->shards[shard_], avoided_);
    if (source_ == 0) source_ = ChooseReader(cluster_.membership, now_->shards[shard_]);
    return progress_(0);
  }

  // Tries each source in turn, since one may be damaged, or out of the node's reach.
  Status CopyFromAny() {
    while (true) {
      Status outcome = CopyReplica(cluster_, *now_, shard_, source_, node_id_, progress_);
      if (outcome.ok()) return {};
      avoided_.insert(source_);
      RETURN_IF_ERROR(Refresh());
      if (avoided_.contains(source_)) return outcome;
    }
  }

  // Notes the replica's reply, and whether only a copy can help it.
  Status Take(Result<ReplicaState> reply) {
    Status outcome = reply.status();
    if (reply.ok()) state_ = *std::move(reply);
    needs_copy_ = !outcome.ok() && !outcome.retryable() && outcome.code() != Code::kDiskFull;
    if (outcome.ok() && !state_.backpressure.ok() && !indexing_is_behind()) {
      outcome = state_.backpressure;
      needs_copy_ = outcome.code() != Code::kDiskFull;
    }
    return outcome;
  }

  bool indexing_is_behind() const { return state_.backpressure.code() == Code::kOverloaded; }

  Status AskState() { return Take(ReadReplicaState(cluster_, *now_, shard_, node_id_)); }

  Status RelaySome(LogPosition& last) {
    return Take(RelayLog(cluster_, *now_, shard_, source_, node_id_, state_.position, last));
  }

  // Relays entries until the replica is nearly there, and its indexing can take the rest.
  Status FollowLog() {
    RETURN_IF_ERROR(Refresh());
    RETURN_IF_ERROR(AskState());
    for (bool near = false; !near || indexing_is_behind();) {
      RETURN_IF_ERROR(Refresh());
      if (indexing_is_behind()) {
        // Writers wait too, or they could stay ahead of its indexing for good.
        const ExclusiveLock writer = sequencer_.LockExclusively();
        for (const auto end = Clock::now() + kMaxLockHold;
             indexing_is_behind() && Clock::now() < end;) {
          std::this_thread::sleep_for(kIndexingCheckInterval);
          RETURN_IF_ERROR(AskState());
        }
        continue;
      }
      LogPosition last;
      RETURN_IF_ERROR(RelaySome(last));
      near = last.sequence - state_.position.sequence <= kMostEntriesUnderLock;
    }
    return {};
  }

  // Relays the last entries while clients' writes wait, and puts the replica in the in-sync set.
  Status Join() {
    const ExclusiveLock writer = sequencer_.LockExclusively();
    ReplicatedLog& log = writer->log();
    RETURN_IF_ERROR(Refresh());
    // Reconciling appends a new entry. A copy that was given up, and is still on its way, is then
    // older than the replica and cannot overwrite it.
    log.RequireReconciliation(shard_);
    RETURN_IF_ERROR(FirstOf(log.Reconcile({&shard_, 1})));
    RETURN_IF_ERROR(Refresh());
    while (state_.position != log.position(shard_)) {
      const LogPosition before = state_.position;
      LogPosition last;
      RETURN_IF_ERROR(RelaySome(last));
      if (state_.position == before) return {Code::kUnavailable, "its source has fallen behind"};
    }
    CrashPoint("coordinator-caught-up");
    return log.shard_map().edit([&](Collection& edited) {
      RETURN_IF_ERROR(CheckStillWanted(edited));
      Shard& shard = edited.shards[shard_];
      Replica& joined = *shard.ReplicaOn(node_id_);
      joined.in_sync = true;
      const std::int64_t replaced = std::exchange(joined.replaces, 0);
      std::erase_if(shard.replicas,
                    [&](const Replica& replica) { return replica.node_id == replaced; });
      return Status();
    });
  }

  const Cluster cluster_;
  WriteSequencer& sequencer_;
  const Collection& original_;
  const std::uint32_t shard_;
  const std::int64_t node_id_;
  const CopyProgress& progress_;
  CollectionPtr now_;
  std::int64_t source_ = 0;
  std::set<std::int64_t> avoided_;
  ReplicaState state_;  // The replica's last reply.
  bool needs_copy_ = false;
};

}  // namespace

Status CopyReplica(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                   std::int64_t from, std::int64_t to, const CopyProgress& progress) {
  internal::CopyReplicaRequest request;
  request.copy_id = RandomId();
  request.collection_id = collection.id;
  request.config = ConfigOf(collection);
  request.version = VersionOf(collection, shard);
  request.source.node_id = from;
  request.source_address = cluster.catalog.view()->AddressOf(from);
  for (auto delay = kFirstCopyPollDelay;;
       delay = std::min(delay + delay / 2, kLongestCopyPollDelay)) {
    const auto reply = cluster.nodes.Start(to, request).get();
    if (!reply.ok()) return cluster.AttributeTo(to, {&shard, 1}, reply.status());
    if (reply->done) return {};
    RETURN_IF_ERROR(progress(reply->progress));
    std::this_thread::sleep_for(delay);
  }
}

Status CatchUp(const Cluster& cluster, WriteSequencer& sequencer, const Collection& collection,
               std::uint32_t shard, std::int64_t node_id, const CopyProgress& progress) {
  return CatchUpTask(cluster, sequencer, collection, shard, node_id, progress).Run();
}

}  // namespace gorgeous::coordinator
