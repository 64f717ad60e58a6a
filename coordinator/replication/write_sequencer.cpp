#include "coordinator/replication/write_sequencer.h"

#include "common/base/parallel.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// They mostly wait for nodes. If more collections are being written, those share them.
constexpr unsigned kSequencerThreads = 16;
constexpr std::chrono::seconds kMaxWaitForReads{10};

// A failed edit of the in-sync set may have reached the catalog's store all the same. It is undone
// there before any write is acknowledged, since that write would rely on the set in memory.
ShardMap InCatalog(Catalog& catalog, const CollectionPtr& collection) {
  const auto which = std::make_shared<Collection>(Collection{collection->name, collection->id});
  return {[&catalog, which]() -> Result<CollectionPtr> {
            RETURN_IF_ERROR(catalog.ConfirmStored(*which));
            return catalog.view()->Refresh(*which);
          },
          [&catalog, which](const CollectionEdit& edit) {
            return EditCollection(catalog, *which, edit);
          }};
}

}  // namespace

// A write that awaits its answer. Its deadline may answer it while its group is still under way.
struct WriteSequencer::Pending {
  explicit Pending(Request taken) : request(std::move(taken)) {}

  void Answer(const Result<std::int64_t>& outcome) {
    if (!answered.exchange(true)) std::exchange(request.done, nullptr)(outcome);
  }

  Request request;
  std::atomic<bool> answered = false;
};

WriteSequencer::WriteSequencer(const Cluster& cluster, WorkerPool& pool,
                               const CollectionPtr& collection)
    : pool_(pool),
      name_(collection->name),
      writer_(cluster, InCatalog(cluster.catalog, collection)) {}

ExclusiveLock WriteSequencer::LockExclusively() {
  MutexLock lock(mutex_);
  const std::uint64_t ticket = next_ticket_++;
  changed_.wait(lock, [&]() REQUIRES(mutex_) { return now_serving_ == ticket; });
  return {writer_, SharedGuard::Of([self = shared_from_this()] {
            const MutexLock unlocking(self->mutex_);
            ++self->now_serving_;
            self->changed_.notify_all();
          })};
}

void WriteSequencer::Write(Request request) {
  {
    const MutexLock lock(mutex_);
    queued_.push_back(std::make_shared<Pending>(std::move(request)));
  }
  Schedule();
}

void WriteSequencer::Schedule() {
  MutexLock lock(mutex_);
  if ((queued_.empty() && waiting_reads_.empty()) || std::exchange(scheduled_, true)) return;
  lock.unlock();
  const Status queued = pool_.Submit([self = shared_from_this()] { self->Run(); });
  if (queued.ok()) return;
  lock.lock();
  scheduled_ = false;
  const auto refused = std::exchange(queued_, {});
  lock.unlock();
  for (const std::shared_ptr<Pending>& pending : refused) pending->Answer(queued);
  AnswerWaitingReads(queued);
}

void WriteSequencer::Run() {
  {
    const ExclusiveLock writer = LockExclusively();
    MutexLock lock(mutex_);
    const bool reads_wait = !waiting_reads_.empty();
    lock.unlock();
    if (reads_wait) {
      // A full disk fails this too, and must not stop reads unless they would be wrong.
      const Status prepared = CatchExceptions([&] { return writer->RecoverMigrations(); });
      AnswerWaitingReads(
          writer->has_duplicates() ? prepared.In("some points are still in two shards") : Status());
    }
    WriteGroup(*writer);
  }
  {
    const MutexLock lock(mutex_);
    scheduled_ = false;
  }
  Schedule();
}

void WriteSequencer::WriteGroup(PointWriter& writer) {
  std::vector<std::shared_ptr<Pending>> group;
  std::vector<std::shared_ptr<Pending>> abandoned;
  std::vector<const PointWrite*> writes;
  {
    const MutexLock lock(mutex_);
    std::size_t points = 0;
    std::size_t bytes = 0;
    for (; !queued_.empty(); queued_.pop_front()) {
      const Request& next = queued_.front()->request;
      if (queued_.front()->answered || next.cancellation.cancelled()) {
        abandoned.push_back(queued_.front());
        continue;
      }
      points += next.write.points.size();
      bytes += next.write.stored_bytes;
      if (!writes.empty() &&
          (next.write.kind != writes[0]->kind || next.write.only_if != writes[0]->only_if ||
           points > kMaxPointsPerRequest || bytes > kMaxFrameBytes)) {
        break;
      }
      group.push_back(queued_.front());
      writes.push_back(&next.write);
    }
    under_way_ = group;
  }
  for (const std::shared_ptr<Pending>& pending : abandoned) {
    pending->Answer(Status(Code::kDeadlineExceeded, "the write's sender no longer waits"));
  }
  if (group.empty()) return;
  std::vector<Result<std::int64_t>> outcomes;
  const Status ran = CatchExceptions([&] {
    outcomes = writer.Write(writes, [this] { return BlockReads(); });
    return Status();
  });
  if (!ran.ok()) {
    outcomes.assign(group.size(), ran);
    writer.log().RequireReconciliationOfAll();
  }
  for (std::size_t i = 0; i < group.size(); ++i) {
    if (!outcomes[i].ok())
      outcomes[i] = outcomes[i].status().In(fmt::format("collection '{}'", name_));
    group[i]->Answer(outcomes[i]);
  }
  const MutexLock lock(mutex_);
  under_way_.clear();
}

void WriteSequencer::Expire() {
  std::vector<std::shared_ptr<Pending>> late;
  {
    const Clock::time_point now = Clock::now();
    const auto take = [&](const std::shared_ptr<Pending>& pending) {
      if (pending->request.deadline <= now) late.push_back(pending);
      return pending->request.deadline <= now;
    };
    const MutexLock lock(mutex_);
    std::erase_if(queued_, take);
    std::erase_if(under_way_, take);
  }
  for (const std::shared_ptr<Pending>& pending : late) {
    pending->Answer(
        Error(Code::kDeadlineExceeded, "collection '{}': the write ran past its deadline", name_));
  }
}

ReadLease WriteSequencer::NewReadLease() {
  ++read_leases_;
  return {SharedGuard::Of([self = shared_from_this()] {
    const MutexLock lock(self->mutex_);
    if (--self->read_leases_ == 0) self->changed_.notify_all();
  })};
}

void WriteSequencer::AcquireReadLease(const Collection& collection, Callback<ReadLease> granted) {
  MutexLock lock(mutex_);
  if (reads_blocked_ || (!collection.placed_by_id() && !writer_.migrations_finished())) {
    waiting_reads_.push_back(std::move(granted));
    lock.unlock();
    return Schedule();
  }
  ReadLease lease = NewReadLease();
  lock.unlock();
  granted(std::move(lease));
}

Result<SharedGuard> WriteSequencer::BlockReads() {
  SharedGuard unblock = SharedGuard::Of([this] {
    {
      const MutexLock lock(mutex_);
      reads_blocked_ = false;
    }
    // After a migration that failed, the next Run answers them, once it has tried to finish that.
    if (writer_.migrations_finished()) AnswerWaitingReads();
  });
  MutexLock lock(mutex_);
  reads_blocked_ = true;
  if (changed_.wait_for(lock, kMaxWaitForReads,
                        [this]() REQUIRES(mutex_) { return read_leases_ == 0; }))
    return unblock;
  return Status(Code::kOverloaded, "a long read keeps points from moving: try again later");
}

void WriteSequencer::AnswerWaitingReads(const Status& refusal) {
  MutexLock lock(mutex_);
  const auto reads = std::exchange(waiting_reads_, {});
  const ReadLease lease = NewReadLease();
  lock.unlock();
  for (const auto& granted : reads) granted(refusal.ok() ? Result<ReadLease>(lease) : refusal);
}

WriteSequencers::WriteSequencers(const Cluster& cluster)
    : cluster_(cluster), pool_("sequencer", kSequencerThreads, 2 * kMaxClusterShards) {}

void WriteSequencers::Acquire(const CollectionPtr& collection, Callback<ReadLease> granted) {
  Of(collection)->AcquireReadLease(*collection, std::move(granted));
}

std::shared_ptr<WriteSequencer> WriteSequencers::Of(const CollectionPtr& collection) {
  const MutexLock lock(mutex_);
  auto& [known, sequencer] = sequencers_[collection->id];
  if (!sequencer) sequencer = std::make_shared<WriteSequencer>(cluster_, pool_, collection);
  known = collection;
  return sequencer;
}

void WriteSequencers::Tick() {
  std::vector<std::shared_ptr<WriteSequencer>> all;
  {
    const MutexLock lock(mutex_);
    // Taken under the lock, so that it has every live collection that has a sequencer.
    const ClusterViewPtr view = cluster_.catalog.view();
    std::erase_if(sequencers_, [&](const auto& entry) {
      all.push_back(entry.second.second);
      return !view->Refresh(*entry.second.first).ok();
    });
  }
  for (const std::shared_ptr<WriteSequencer>& sequencer : all) sequencer->Expire();
}

}  // namespace gorgeous::coordinator
