#include "coordinator/replication/catch_up.h"

#include <algorithm>
#include <thread>

#include "common/process/crash_point.h"
#include "common/process/random_id.h"
#include "coordinator/config.h"
#include "coordinator/shard_reads.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr auto kFirstCopyPollDelay = 2ms;
constexpr auto kLongestCopyPollDelay = 200ms;
// Each copy after the first keeps the large segments, so that it is short enough for the log.
constexpr int kMaxCopies = 4;
constexpr std::int64_t kMostLeftForTurn = 4;  // Entries.
constexpr auto kMaxTurn = 1s;
constexpr auto kIndexingCheckInterval = 10ms;

class Chase {
 public:
  Chase(NodeCalls& calls, Lane& lane, const Collection& collection, std::uint32_t shard,
        std::int64_t node_id, const CopyProgress& progress)
      : calls_(calls),
        lane_(lane),
        first_(collection),
        shard_(shard),
        node_id_(node_id),
        progress_(progress) {}

  Status Run() {
    {
      const Lane::Turn writer = lane_.TakeTurn();
      RETURN_IF_ERROR(Refresh());
      RETURN_IF_ERROR(FirstOf(writer->log().Level({&shard_, 1})));
    }
    for (int copies = 0;; ++copies) {
      needs_copy_ = false;
      Status outcome = FollowLog();
      if (outcome.ok()) outcome = Join();
      // What is missing or broken, on its side, a copy mends.
      if (outcome.ok() || !needs_copy_ || copies == kMaxCopies) return outcome;
      RETURN_IF_ERROR(Refresh());
      RETURN_IF_ERROR(CopyFromAny());
    }
  }

 private:
  Status CheckStillWanted(const Collection& collection) const {
    if (shard_ < collection.shards.size()) {
      const Shard& shard = collection.shards[shard_];
      const Copy* copy = shard.CopyOn(node_id_);
      if (shard.generation == first_.shards[shard_].generation && copy != nullptr && !copy->in_sync)
        return {};
    }
    return {Code::kCancelled, "the replica is no longer wanted"};
  }

  Status Refresh() {
    ASSIGN_OR_RETURN(now_, calls_.catalog().Refresh(first_));
    RETURN_IF_ERROR(CheckStillWanted(*now_));
    source_ = ChooseReader(calls_.nodes(), now_->shards[shard_], avoided_);
    if (source_ == 0) source_ = ChooseReader(calls_.nodes(), now_->shards[shard_]);
    return progress_(0);
  }

  // One source may be damaged, or out of the node's reach.
  Status CopyFromAny() {
    while (true) {
      Status outcome = CopyReplica(calls_, *now_, shard_, source_, node_id_, progress_);
      if (outcome.ok()) return {};
      avoided_.insert(source_);
      RETURN_IF_ERROR(Refresh());
      if (avoided_.contains(source_)) return outcome;
    }
  }

  Status Take(Result<internal::AppendReply> reply) {
    Status outcome = reply.status();
    if (reply.ok()) state_ = *std::move(reply);
    needs_copy_ = !outcome.ok() && !outcome.retryable() && outcome.code() != Code::kDiskFull;
    if (outcome.ok() && state_.__isset.backpressure && !is_full()) {
      outcome = FromApi(state_.backpressure);
      needs_copy_ = outcome.code() != Code::kDiskFull;
    }
    return outcome;
  }

  bool is_full() const {
    return state_.__isset.backpressure && FromApi(state_.backpressure).code() == Code::kOverloaded;
  }

  Status Look() {
    internal::AppendRequest request = AppendTo(*now_, shard_);
    return Take(calls_.Start<internal::AppendReply>(node_id_, "append", request).get());
  }

  Status Step(internal::Position& last) {
    return Take(Relay(calls_, *now_, shard_, source_, node_id_, state_.position, last));
  }

  // Until the replica is nearly there, and has room for the rest.
  Status FollowLog() {
    RETURN_IF_ERROR(Refresh());
    RETURN_IF_ERROR(Look());
    for (bool near = false; !near || is_full();) {
      RETURN_IF_ERROR(Refresh());
      if (is_full()) {
        // Writers wait too, or they could stay ahead of its indexing for good.
        const Lane::Turn writer = lane_.TakeTurn();
        for (const auto end = Clock::now() + kMaxTurn; is_full() && Clock::now() < end;) {
          std::this_thread::sleep_for(kIndexingCheckInterval);
          RETURN_IF_ERROR(Look());
        }
        continue;
      }
      internal::Position last;
      RETURN_IF_ERROR(Step(last));
      near = last.sequence - state_.position.sequence <= kMostLeftForTurn;
    }
    return {};
  }

  Status Join() {
    const Lane::Turn writer = lane_.TakeTurn();
    ReplicatedLog& log = writer->log();
    RETURN_IF_ERROR(Refresh());
    // With a new entry, so that no copy that was given up can still replace it.
    log.Doubt(shard_);
    RETURN_IF_ERROR(FirstOf(log.Level({&shard_, 1})));
    RETURN_IF_ERROR(Refresh());
    while (state_.position != log.position(shard_)) {
      const internal::Position before = state_.position;
      internal::Position last;
      RETURN_IF_ERROR(Step(last));
      if (state_.position == before) return {Code::kUnavailable, "its source has fallen behind"};
    }
    CrashPoint("coordinator-caught-up");
    return log.layout().edit([&](Collection& edited) {
      RETURN_IF_ERROR(CheckStillWanted(edited));
      Shard& shard = edited.shards[shard_];
      const std::int64_t replaced = std::exchange(*shard.CopyOn(node_id_), {node_id_}).replaces;
      std::erase_if(shard.copies, [&](const Copy& copy) { return copy.node_id == replaced; });
      return Status();
    });
  }

  NodeCalls& calls_;
  Lane& lane_;
  const Collection& first_;
  const std::uint32_t shard_;
  const std::int64_t node_id_;
  const CopyProgress& progress_;
  CollectionPtr now_;
  std::int64_t source_ = 0;
  std::set<std::int64_t> avoided_;
  internal::AppendReply state_;  // Of the replica.
  bool needs_copy_ = false;
};

}  // namespace

Status CopyReplica(NodeCalls& calls, const Collection& collection, std::uint32_t shard,
                   std::int64_t from, std::int64_t to, const CopyProgress& progress) {
  internal::CopyReplicaRequest request;
  request.copy_id = RandomId();
  request.collection_id = collection.id;
  request.config = ConfigOf(collection);
  request.version = VersionOf(collection, shard);
  request.source_node_id = from;
  request.source_address = calls.catalog().AddressOf(from);
  for (auto delay = kFirstCopyPollDelay;;
       delay = std::min(delay + delay / 2, kLongestCopyPollDelay)) {
    const auto reply = calls.Start<internal::CopyReplicaReply>(to, "copyReplica", request).get();
    if (!reply.ok()) return calls.Blame(to, {&shard, 1}, reply.status());
    if (reply->done) return {};
    RETURN_IF_ERROR(progress(reply->progress));
    std::this_thread::sleep_for(delay);
  }
}

Status CatchUp(NodeCalls& calls, Lane& lane, const Collection& collection, std::uint32_t shard,
               std::int64_t node_id, const CopyProgress& progress) {
  return Chase(calls, lane, collection, shard, node_id, progress).Run();
}

}  // namespace gorgeous::coordinator
