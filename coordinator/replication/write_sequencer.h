#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "common/base/callback.h"
#include "common/base/cancellation.h"
#include "common/base/mutex.h"
#include "common/process/worker_pool.h"
#include "coordinator/query/read_lease.h"
#include "coordinator/replication/point_writer.h"

namespace gorgeous::coordinator {

// Sole use of a collection's PointWriter. Clients' writes wait until it is destroyed. The
// collection's in-sync sets and generations change only under one.
class ExclusiveLock {
 public:
  ExclusiveLock(PointWriter& writer, SharedGuard unlock)
      : writer_(writer), unlock_(std::move(unlock)) {}
  ExclusiveLock(const ExclusiveLock&) = delete;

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
// Thread-safe. Only LockExclusively blocks.
class WriteSequencer : public std::enable_shared_from_this<WriteSequencer> {
 public:
  struct Request {
    PointWrite write;
    Clock::time_point deadline;
    // Asked last thing before the write begins. A client that has given up may have sent a later
    // write since, which this one must not overwrite.
    Cancellation cancellation;
    // Gets the number of the write's keys that named a point, or 0 for an upsert.
    Callback<std::int64_t> done;
  };

  // Groups run on `pool`.
  WriteSequencer(const Cluster& cluster, WorkerPool& pool, const CollectionPtr& collection);

  void Write(Request request);
  void AcquireReadLease(const Collection& collection, Callback<ReadLease> granted);
  // For jobs and the reconciler. Callers and groups of writes get the lock in the order they ask.
  ExclusiveLock LockExclusively();

  // Fails the writes that are past their deadline, whether or not they have begun.
  void Expire();

 private:
  struct Pending;

  // Has the pool call Run, unless it is about to.
  void Schedule() EXCLUDES(mutex_);
  void Run();
  void WriteGroup(PointWriter& writer);
  // Waits for the read leases that are out, and grants no more until the result is destroyed.
  Result<SharedGuard> BlockReads();
  // Gives each waiting reader a lease, or else `refusal`.
  void AnswerWaitingReads(const Status& refusal = {});
  ReadLease NewReadLease() REQUIRES(mutex_);

  WorkerPool& pool_;
  const std::string name_;
  PointWriter writer_;  // Used under the ExclusiveLock.

  Mutex mutex_;
  std::condition_variable changed_;
  // The ExclusiveLock is a ticket lock: it belongs to the ticket whose number is `now_serving_`.
  std::uint64_t next_ticket_ GUARDED_BY(mutex_) = 0;
  std::uint64_t now_serving_ GUARDED_BY(mutex_) = 0;
  bool scheduled_ GUARDED_BY(mutex_) = false;
  std::deque<std::shared_ptr<Pending>> queued_ GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<Pending>> under_way_ GUARDED_BY(mutex_);
  bool reads_blocked_ GUARDED_BY(mutex_) = false;
  std::size_t read_leases_ GUARDED_BY(mutex_) = 0;
  std::vector<Callback<ReadLease>> waiting_reads_ GUARDED_BY(mutex_);
};

// The sequencers of all collections, and the threads that they share. Thread-safe; only Stop
// blocks.
class WriteSequencers final : public ReadLeases {
 public:
  explicit WriteSequencers(const Cluster& cluster);

  std::shared_ptr<WriteSequencer> Of(const CollectionPtr& collection);
  void Acquire(const CollectionPtr& collection, Callback<ReadLease> granted) override;

  // Fails the writes that are past their deadline, and forgets the sequencers of dropped
  // collections. To be called many times a second.
  void Tick();

  // Waits for the groups that are queued, and refuses further writes. Close the NodeClient first,
  // so that those groups fail at once instead of waiting for nodes.
  void Stop() { pool_.Stop(); }

 private:
  const Cluster cluster_;
  Mutex mutex_;
  // By the collection's id.
  std::map<std::int64_t, std::pair<CollectionPtr, std::shared_ptr<WriteSequencer>>> sequencers_
      GUARDED_BY(mutex_);
  WorkerPool pool_;
};

}  // namespace gorgeous::coordinator
