#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "common/base/callback.h"
#include "common/base/mutex.h"
#include "coordinator/query/read_lease.h"
#include "coordinator/replication/point_writer.h"

namespace gorgeous::coordinator {

// Sole use of a collection's PointWriter. Clients' writes wait until it is destroyed. The
// collection's in-sync sets and generations change only under one.
class ExclusiveLock {
 public:
  ExclusiveLock(PointWriter& writer, SharedGuard unlock)
      : writer_(writer), unlock_(std::move(unlock)) {}
  ExclusiveLock(ExclusiveLock&&) = default;

  PointWriter& operator*() const { return writer_; }
  PointWriter* operator->() const { return &writer_; }

 private:
  PointWriter& writer_;
  SharedGuard unlock_;
};

// Puts one collection's writes in a single order, so that every replica applies them alike. Writes
// that wait together are committed as one group, and one group is under way at a time. It also
// keeps reads and the migration of points apart (read_lease.h).
//
// It holds no thread while it waits, so collections never wait for each other. Thread-safe.
class WriteSequencer : public std::enable_shared_from_this<WriteSequencer> {
 public:
  WriteSequencer(const Cluster& cluster, const Collection& collection);

  // `done` gets the number of the write's keys that named a point, or 0 for an upsert.
  void Write(PointWrite write, Callback<std::int64_t> done);
  void AcquireReadLease(const Collection& collection, Clock::time_point deadline,
                        Callback<ReadLease> granted);
  // For jobs and the reconciler. Callers and groups of writes get the lock in the order they ask.
  Task<ExclusiveLock> LockExclusively();

  // Waits for the read leases that are out, and grants no more until the result is destroyed. The
  // caller holds the ExclusiveLock.
  Task<Result<SharedGuard>> BlockReads();
  // The collection as the catalog has it now. Fails if this sequencer is no longer its own.
  Result<CollectionPtr> Refresh() { return writer_.log().shard_map().Get(); }

  // Fails the writes that are past their deadline, whether or not they have begun, and likewise the
  // reads that wait.
  void Expire();

  // Starts a task that records the watermarks if they are due, or `for_standbys` that the points
  // are at rest, and returns whether it did. The task counts itself in `recordings` while it waits
  // for the catalog.
  bool StartRecordingIfDue(std::atomic<int>& recordings, bool for_standbys);

 private:
  struct Pending;
  struct WaitingRead {
    Clock::time_point deadline;
    Callback<ReadLease> granted;
  };

  void Unlock();
  Task<> Record(std::shared_ptr<WriteSequencer> self, std::atomic<int>& recordings,
                bool for_standbys);
  // Starts Run, unless that is running or has nothing to do.
  void Schedule() EXCLUDES(mutex_);
  Task<> Run(std::shared_ptr<WriteSequencer> self);
  // Takes the next group off the queue, and answers the writes before it that nobody waits for.
  std::vector<std::shared_ptr<Pending>> TakeGroup();
  Task<> WriteGroup(PointWriter& writer);
  // Gives each waiting reader a lease, or else `refusal`.
  void AnswerWaitingReads(const Status& refusal);
  ReadLease NewReadLease() REQUIRES(mutex_);

  Runtime& runtime_;
  const std::string name_;
  PointWriter writer_;  // Used under the ExclusiveLock.
  const Signal leases_returned_;

  Mutex mutex_;
  bool locked_ GUARDED_BY(mutex_) = false;
  std::deque<Signal> lock_waiters_ GUARDED_BY(mutex_);
  Clock::time_point watermarks_due_at_ GUARDED_BY(mutex_) = Clock::time_point::max();
  bool recording_is_queued_ GUARDED_BY(mutex_) = false;
  bool running_ GUARDED_BY(mutex_) = false;
  std::deque<std::shared_ptr<Pending>> queued_ GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<Pending>> under_way_ GUARDED_BY(mutex_);
  bool reads_blocked_ GUARDED_BY(mutex_) = false;
  std::size_t read_leases_ GUARDED_BY(mutex_) = 0;
  std::vector<WaitingRead> waiting_reads_ GUARDED_BY(mutex_);
};

// The sequencers of all collections. Thread-safe; never blocks.
class WriteSequencers final : public ReadLeases {
 public:
  explicit WriteSequencers(const Cluster& cluster) : cluster_(cluster) {}

  std::shared_ptr<WriteSequencer> Of(const Collection& collection);
  void Acquire(const CollectionPtr& collection, Clock::time_point deadline,
               Callback<ReadLease> granted) override;

  // Fails the calls that are past their deadline, records the watermarks that are due, and forgets
  // the sequencers of dropped collections. To be called many times a second.
  void Tick();

  // For a coordinator that is stopping, and calls no node any more: records all shards as clean, so
  // that after the next start any one replica of each can serve.
  Task<> MarkAllClean();

 private:
  struct Entry {
    // A recovery of the catalog starts a new term, and with it new sequencers.
    std::int64_t term = 0;
    std::shared_ptr<WriteSequencer> sequencer;
  };

  std::vector<std::shared_ptr<WriteSequencer>> All();
  void ForgetDropped();

  const Cluster cluster_;
  std::atomic<int> recordings_ = 0;
  Mutex mutex_;
  std::map<std::int64_t, Entry> sequencers_ GUARDED_BY(mutex_);  // By the collection's id.
  std::int64_t revision_of_last_check_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::coordinator
