#include "coordinator/replication/write_sequencer.h"

#include "coordinator/membership/standbys.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kMaxWaitForReads{10};
// Of watermarks. So that those of many collections do not fill the catalog's queue.
constexpr int kMaxRecordingsAtOnce = 4;

}  // namespace

// A write that awaits its answer. Its deadline may answer it while its group is still under way.
struct WriteSequencer::Pending {
  Pending(PointWrite taken, Callback<std::int64_t> answer)
      : write(std::move(taken)), done(std::move(answer)) {}

  void Answer(const Result<std::int64_t>& outcome) {
    if (!answered.exchange(true)) std::exchange(done, nullptr)(outcome);
  }

  const PointWrite write;
  Callback<std::int64_t> done;
  std::atomic<bool> answered = false;
};

WriteSequencer::WriteSequencer(const Cluster& cluster, const Collection& collection)
    : runtime_(cluster.runtime),
      name_(collection.name),
      writer_(cluster, ShardMapInCatalog(cluster, collection)),
      leases_returned_(runtime_) {}

Task<ExclusiveLock> WriteSequencer::LockExclusively() {
  std::optional<Signal> handed_over;
  {
    const MutexLock lock(mutex_);
    if (locked_) lock_waiters_.push_back(handed_over.emplace(runtime_));
    locked_ = true;
  }
  if (handed_over) co_await handed_over->Wait();
  SharedGuard unlock = SharedGuard::Of([self = shared_from_this()] { self->Unlock(); });
  co_return ExclusiveLock(writer_, std::move(unlock));
}

void WriteSequencer::Unlock() {
  MutexLock lock(mutex_);
  watermarks_due_at_ = writer_.log().schedule().due_at();
  locked_ = !lock_waiters_.empty();
  if (!locked_) return;
  const Signal next = lock_waiters_.front();
  lock_waiters_.pop_front();
  lock.unlock();
  next.Notify();
}

Task<> WriteSequencer::Record(std::shared_ptr<WriteSequencer> self, std::atomic<int>& recordings,
                              bool for_standbys) {
  const ExclusiveLock writer = co_await self->LockExclusively();
  const WatermarkSchedule& schedule = writer->log().schedule();
  const Clock::time_point now = runtime_.Now();
  if (now >= schedule.due_at()) {
    ++recordings;
    // After a failure it is due again. Until then the shards only need more replicas to restart.
    static_cast<void>(co_await Catching(writer->log().RecordWatermarks(schedule.IsIdle(now))));
    --recordings;
  }
  if (for_standbys && writer->migrations().IsRestDue()) {
    ++recordings;
    // Until it succeeds, standbys pass their reads on.
    static_cast<void>(co_await Catching(writer->migrations().RecordRest()));
    --recordings;
  }
  const MutexLock lock(mutex_);
  watermarks_due_at_ = schedule.due_at();
  recording_is_queued_ = false;
}

bool WriteSequencer::StartRecordingIfDue(std::atomic<int>& recordings, bool for_standbys) {
  const bool is_rest_due = for_standbys && writer_.migrations().IsRestDue();
  MutexLock lock(mutex_);
  if ((!is_rest_due && runtime_.Now() < watermarks_due_at_) ||
      std::exchange(recording_is_queued_, true))
    return false;
  lock.unlock();
  runtime_.Spawn(Record(shared_from_this(), recordings, for_standbys));
  return true;
}

void WriteSequencer::Write(PointWrite write, Callback<std::int64_t> done) {
  {
    const MutexLock lock(mutex_);
    queued_.push_back(std::make_shared<Pending>(std::move(write), std::move(done)));
  }
  Schedule();
}

void WriteSequencer::Schedule() {
  MutexLock lock(mutex_);
  if ((queued_.empty() && waiting_reads_.empty()) || std::exchange(running_, true)) return;
  lock.unlock();
  runtime_.Spawn(Run(shared_from_this()));
}

// One run serves one group, so that a busy collection takes its turn with the others for a thread.
Task<> WriteSequencer::Run(std::shared_ptr<WriteSequencer> self) {
  const SharedGuard run_again = SharedGuard::Of([this] {
    {
      const MutexLock lock(mutex_);
      running_ = false;
    }
    Schedule();
  });
  const ExclusiveLock writer = co_await self->LockExclusively();
  bool reads_wait = false;
  {
    const MutexLock lock(mutex_);
    reads_wait = !waiting_reads_.empty();
  }
  if (reads_wait) {
    const Status prepared = co_await Catching(writer->migrations().PrepareReads());
    AnswerWaitingReads(prepared.In(fmt::format("collection '{}'", name_)));
  }
  co_await WriteGroup(*writer);
}

std::vector<std::shared_ptr<WriteSequencer::Pending>> WriteSequencer::TakeGroup() {
  std::vector<std::shared_ptr<Pending>> group;
  std::vector<std::shared_ptr<Pending>> abandoned;
  {
    const MutexLock lock(mutex_);
    std::size_t points = 0;
    std::size_t bytes = 0;
    for (; !queued_.empty(); queued_.pop_front()) {
      const PointWrite& next = queued_.front()->write;
      if (queued_.front()->answered || next.cancellation.cancelled()) {
        abandoned.push_back(queued_.front());
        continue;
      }
      points += next.points.size();
      bytes += next.stored_bytes;
      if (!group.empty() &&
          (next.kind != group[0]->write.kind || next.only_if != group[0]->write.only_if ||
           points > kMaxPointsPerRequest || bytes > kMaxFrameBytes)) {
        break;
      }
      group.push_back(queued_.front());
    }
    under_way_ = group;
  }
  for (const std::shared_ptr<Pending>& pending : abandoned) {
    pending->Answer(Status(Code::kDeadlineExceeded, "the write's sender no longer waits"));
  }
  return group;
}

Task<> WriteSequencer::WriteGroup(PointWriter& writer) {
  const std::vector<std::shared_ptr<Pending>> group = TakeGroup();
  if (group.empty()) co_return;
  std::vector<const PointWrite*> writes;
  writes.reserve(group.size());
  for (const std::shared_ptr<Pending>& pending : group) writes.push_back(&pending->write);
  const PointWriter::BlockReads block_reads = [this] { return BlockReads(); };
  PointWriter::Outcomes outcomes = co_await writer.Write(writes, block_reads);
  for (std::size_t i = 0; i < group.size(); ++i) {
    if (!outcomes[i].ok())
      outcomes[i] = outcomes[i].status().In(fmt::format("collection '{}'", name_));
    group[i]->Answer(outcomes[i]);
  }
  const MutexLock lock(mutex_);
  under_way_.clear();
}

void WriteSequencer::Expire() {
  std::vector<std::shared_ptr<Pending>> late_writes;
  std::vector<WaitingRead> late_reads;
  {
    const Clock::time_point now = runtime_.Now();
    const auto take = [&](const std::shared_ptr<Pending>& pending) {
      if (pending->write.deadline <= now) late_writes.push_back(pending);
      return pending->write.deadline <= now;
    };
    const MutexLock lock(mutex_);
    std::erase_if(queued_, take);
    std::erase_if(under_way_, take);
    std::erase_if(waiting_reads_, [&](const WaitingRead& read) {
      if (read.deadline <= now) late_reads.push_back(read);
      return read.deadline <= now;
    });
  }
  for (const std::shared_ptr<Pending>& pending : late_writes) {
    pending->Answer(
        Error(Code::kDeadlineExceeded, "collection '{}': the write ran past its deadline", name_));
  }
  for (const WaitingRead& read : late_reads) {
    read.granted(Error(Code::kDeadlineExceeded,
                       "collection '{}': the read waited past its deadline for points that migrate",
                       name_));
  }
}

ReadLease WriteSequencer::NewReadLease() {
  ++read_leases_;
  return {SharedGuard::Of([self = shared_from_this()] {
    MutexLock lock(self->mutex_);
    const bool was_awaited = --self->read_leases_ == 0 && self->reads_blocked_;
    lock.unlock();
    if (was_awaited) self->leases_returned_.Notify();
  })};
}

void WriteSequencer::AcquireReadLease(const Collection& collection, Clock::time_point deadline,
                                      Callback<ReadLease> granted) {
  MutexLock lock(mutex_);
  if (reads_blocked_ || !writer_.migrations().AreFinished(collection)) {
    waiting_reads_.push_back({deadline, std::move(granted)});
    lock.unlock();
    return Schedule();
  }
  ReadLease lease = NewReadLease();
  lock.unlock();
  granted(std::move(lease));
}

Task<Result<SharedGuard>> WriteSequencer::BlockReads() {
  SharedGuard unblock = SharedGuard::Of([this] {
    {
      const MutexLock lock(mutex_);
      reads_blocked_ = false;
    }
    // After a migration that failed, the next Run answers them, once it has tried to finish that.
    const Result<CollectionPtr> collection = Refresh();
    if (collection.ok() && writer_.migrations().AreFinished(**collection)) AnswerWaitingReads({});
  });
  const auto block = [this] {
    const MutexLock lock(mutex_);
    reads_blocked_ = true;
    return read_leases_ == 0;
  };
  const Clock::time_point deadline = runtime_.Now() + kMaxWaitForReads;
  while (!block()) {
    if (runtime_.Now() >= deadline) {
      co_return Status(Code::kOverloaded, "a long read keeps points from moving: try again later");
    }
    co_await leases_returned_.WaitUntil(deadline);
  }
  co_return unblock;
}

void WriteSequencer::AnswerWaitingReads(const Status& refusal) {
  MutexLock lock(mutex_);
  const auto reads = std::exchange(waiting_reads_, {});
  const ReadLease lease = NewReadLease();
  lock.unlock();
  for (const WaitingRead& read : reads)
    read.granted(refusal.ok() ? Result<ReadLease>(lease) : refusal);
}

void WriteSequencers::Acquire(const CollectionPtr& collection, Clock::time_point deadline,
                              Callback<ReadLease> granted) {
  Of(*collection)->AcquireReadLease(*collection, deadline, std::move(granted));
}

std::shared_ptr<WriteSequencer> WriteSequencers::Of(const Collection& collection) {
  const MutexLock lock(mutex_);
  const std::int64_t term = cluster_.catalog.view()->cluster().term;
  Entry& entry = sequencers_[collection.id];
  if (entry.term != term) entry = {term, std::make_shared<WriteSequencer>(cluster_, collection)};
  return entry.sequencer;
}

std::vector<std::shared_ptr<WriteSequencer>> WriteSequencers::All() {
  std::vector<std::shared_ptr<WriteSequencer>> all;
  const MutexLock lock(mutex_);
  all.reserve(sequencers_.size());
  for (const auto& entry : sequencers_) all.push_back(entry.second.sequencer);
  return all;
}

// Their calls fail by themselves, and need no further Tick.
void WriteSequencers::ForgetDropped() {
  const MutexLock lock(mutex_);
  const std::int64_t revision = cluster_.catalog.view()->cluster().revision;
  if (std::exchange(revision_of_last_check_, revision) == revision) return;
  std::erase_if(sequencers_, [&](const auto& entry) {
    if (entry.second.sequencer->Refresh().ok()) return false;
    cluster_.stopped.Forget(entry.first);
    return true;
  });
}

void WriteSequencers::Tick() {
  ForgetDropped();
  int recordings = recordings_;
  const bool for_standbys = cluster_.standbys.any();
  for (const std::shared_ptr<WriteSequencer>& sequencer : All()) {
    sequencer->Expire();
    if (recordings < kMaxRecordingsAtOnce &&
        sequencer->StartRecordingIfDue(recordings_, for_standbys))
      ++recordings;
  }
}

Task<> WriteSequencers::MarkAllClean() {
  const std::vector<std::shared_ptr<WriteSequencer>> all = All();
  for (const std::shared_ptr<WriteSequencer>& sequencer : all) {
    const ExclusiveLock writer = co_await sequencer->LockExclusively();
    static_cast<void>(co_await writer->log().RecordWatermarks(/*clean=*/true));
  }
}

}  // namespace gorgeous::coordinator
