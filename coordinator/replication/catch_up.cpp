#include "coordinator/replication/catch_up.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/rollback_edits.h"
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

  Task<Status> Run() {
    {
      const ExclusiveLock writer = co_await sequencer_.LockExclusively();
      CO_RETURN_IF_ERROR(Refresh());
      const Shards own = {shard_};
      CO_RETURN_IF_ERROR(FirstOf(co_await writer->log().Reconcile(own)));
      CO_RETURN_IF_ERROR(co_await ProtectUnknownWrites(writer->log().shard_map()));
    }
    for (int copies = 0;; ++copies) {
      needs_copy_ = false;
      Status outcome = co_await FollowLog();
      if (outcome.ok()) outcome = co_await Join();
      // A copy helps if the source's log does not reach back far enough, or the replica is broken.
      if (outcome.ok() || !needs_copy_ || copies == kMaxCopies) co_return outcome;
      CO_RETURN_IF_ERROR(Refresh());
      CO_RETURN_IF_ERROR(co_await CopyFromAny());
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

  const std::optional<Watermark>& keep_beyond() const {
    return now_->shards[shard_].ReplicaOn(node_id_)->keep_beyond;
  }

  // Has the node set the replica aside, if that may be the only copy of some writes.
  Task<Status> ProtectUnknownWrites(ShardMap& shard_map) {
    CO_RETURN_IF_ERROR(Refresh());
    const std::optional<Watermark> limit = keep_beyond();
    const CollectionEdit forget = [&](Collection& edited) {
      RETURN_IF_ERROR(CheckStillWanted(edited));
      edited.shards[shard_].ReplicaOn(node_id_)->keep_beyond.reset();
      return Status();
    };
    const std::function<Status()> set_aside = [&] {
      LogWarning(
          "shard {} of '{}': the replica on node {} may have writes that were given up, and is set "
          "aside",
          shard_, now_->name, FormatId(node_id_));
      return SetReplicaAside(cluster_.catalog, *now_, shard_, node_id_);
    };
    if (limit) {
      const Result<ReplicaState> state =
          co_await ReadReplicaState(cluster_, *now_, shard_, node_id_, std::nullopt);
      if (state.status().retryable()) co_return state.status();
      if (state.ok() && state->position.watermark() <= *limit) {
        CO_RETURN_IF_ERROR(co_await shard_map.Edit(forget));
      } else {
        CO_RETURN_IF_ERROR(co_await cluster_.WriteCatalog(set_aside));
      }
    }
    is_protected_ = true;
    co_return Status();
  }

  Status Refresh() {
    ASSIGN_OR_RETURN(now_, sequencer_.Refresh());
    RETURN_IF_ERROR(CheckStillWanted(*now_));
    if ((is_protected_ && keep_beyond()) ||
        cluster_.catalog.view()->AwaitsDeletion(node_id_, now_->id, now_->shards[shard_].generation,
                                                shard_)) {
      return {Code::kUnavailable, "its node must first set the old replica aside"};
    }
    source_ = ChooseReader(cluster_.membership, now_->shards[shard_], avoided_);
    if (source_ == 0) source_ = ChooseReader(cluster_.membership, now_->shards[shard_]);
    return progress_(0);
  }

  // Tries each source in turn, since one may be damaged, or out of the node's reach.
  Task<Status> CopyFromAny() {
    while (true) {
      const CollectionPtr collection = now_;
      Status outcome =
          co_await CopyReplica(cluster_, *collection, shard_, source_, node_id_, progress_);
      if (outcome.ok()) co_return outcome;
      avoided_.insert(source_);
      CO_RETURN_IF_ERROR(Refresh());
      if (avoided_.contains(source_)) co_return outcome;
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

  Task<Status> AskState(std::optional<LogPosition> activate_at) {
    co_return Take(co_await ReadReplicaState(cluster_, *now_, shard_, node_id_, activate_at));
  }

  Task<Status> RelaySome(LogPosition& last) {
    co_return Take(
        co_await RelayLog(cluster_, *now_, shard_, source_, node_id_, state_.position, last));
  }

  // Relays entries until the replica is nearly there, and its indexing can take the rest.
  Task<Status> FollowLog() {
    CO_RETURN_IF_ERROR(Refresh());
    CO_RETURN_IF_ERROR(co_await AskState(std::nullopt));
    for (bool near = false; !near || indexing_is_behind();) {
      CO_RETURN_IF_ERROR(Refresh());
      if (indexing_is_behind()) {
        // Writers wait too, or they could stay ahead of its indexing for good.
        const ExclusiveLock writer = co_await sequencer_.LockExclusively();
        const Clock::time_point end = cluster_.runtime.Now() + kMaxLockHold;
        while (indexing_is_behind() && cluster_.runtime.Now() < end) {
          co_await Sleep(cluster_.runtime, kIndexingCheckInterval);
          CO_RETURN_IF_ERROR(co_await AskState(std::nullopt));
        }
        continue;
      }
      LogPosition last;
      CO_RETURN_IF_ERROR(co_await RelaySome(last));
      near = last.sequence - state_.position.sequence <= kMostEntriesUnderLock;
    }
    co_return Status();
  }

  // Relays the last entries while clients' writes wait, and puts the replica in the in-sync set.
  Task<Status> Join() {
    const ExclusiveLock writer = co_await sequencer_.LockExclusively();
    ReplicatedLog& log = writer->log();
    CO_RETURN_IF_ERROR(Refresh());
    // Reconciling appends a new entry. A copy that was given up, and is still on its way, is then
    // older than the replica and cannot overwrite it.
    CO_RETURN_IF_ERROR(co_await log.ReconcileAfresh(shard_));
    CO_RETURN_IF_ERROR(Refresh());
    const LogPosition end = log.position(shard_);
    while (state_.position != end) {
      const LogPosition before = state_.position;
      LogPosition last;
      CO_RETURN_IF_ERROR(co_await RelaySome(last));
      if (state_.position == before)
        co_return Status(Code::kUnavailable, "its source has fallen behind");
    }
    CO_RETURN_IF_ERROR(co_await AskState(end));
    if (state_.position != end) co_return Status(Code::kUnavailable, "it has just lost writes");
    CrashPoint("coordinator-caught-up");
    const CollectionEdit join = [&](Collection& edited) {
      RETURN_IF_ERROR(CheckStillWanted(edited));
      Shard& shard = edited.shards[shard_];
      shard.watermark = std::max(shard.watermark, end.watermark());
      Replica& joined = *shard.ReplicaOn(node_id_);
      joined.in_sync = true;
      const std::int64_t replaced = std::exchange(joined.replaces, 0);
      std::erase_if(shard.replicas,
                    [&](const Replica& replica) { return replica.node_id == replaced; });
      return Status();
    };
    co_return co_await log.shard_map().Edit(join);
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
  bool is_protected_ = false;  // Whether ProtectUnknownWrites has run.
};

}  // namespace

Task<Status> CopyReplica(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                         std::int64_t from, std::int64_t to, const CopyProgress& progress) {
  internal::CopyReplicaRequest request;
  request.copy_id = cluster.runtime.RandomId();
  request.collection_id = collection.id;
  request.config = ConfigOf(collection);
  request.version = VersionOf(collection, shard);
  request.source = EnvelopeFor(*cluster.catalog.view(), from);
  request.source_address = cluster.catalog.view()->AddressOf(from);
  for (auto delay = kFirstCopyPollDelay;;
       delay = std::min(delay + delay / 2, kLongestCopyPollDelay)) {
    const auto reply = co_await cluster.nodes.Ask(to, request);
    if (!reply.ok()) co_return cluster.AttributeTo(to, shard, reply.status());
    if (reply->done) co_return Status();
    CO_RETURN_IF_ERROR(progress(reply->progress));
    co_await Sleep(cluster.runtime, delay);
  }
}

Task<Status> CatchUp(const Cluster& cluster, WriteSequencer& sequencer,
                     const Collection& collection, std::uint32_t shard, std::int64_t node_id,
                     const CopyProgress& progress) {
  CatchUpTask task(cluster, sequencer, collection, shard, node_id, progress);
  co_return co_await task.Run();
}

}  // namespace gorgeous::coordinator
