#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "common/process/worker_pool.h"
#include "coordinator/replication/point_writer.h"

namespace gorgeous::coordinator {

// Puts one collection's writes in order. Those that wait together go as one group, and one group is
// under way at a time. Thread-safe; only TakeTurn blocks.
class Lane : public std::enable_shared_from_this<Lane> {
 public:
  struct Request {
    PointWrite write;
    Clock::time_point deadline;
    // Asked last thing before the write begins, so that one whose sender has gone on does not
    // overtake a later one.
    std::function<bool()> abandoned;
    // Runs once, as for PointWriter::Write, and must not block.
    std::function<void(const Result<std::int64_t>&)> done;
  };

  // The lane's writer, for whoever has its turn. Writes wait until the last copy is gone.
  using Turn = std::shared_ptr<PointWriter>;
  // While one is held, no point moves between shards.
  using Pass = std::shared_ptr<void>;

  using Reader = std::function<void(const Result<Pass>&)>;

  Lane(Catalog& catalog, NodeCalls& calls, WorkerPool& pool, const CollectionPtr& collection);

  void Write(Request request);
  // `read` runs once, perhaps before this returns, and must not block.
  void Read(const Collection& collection, Reader read);
  // First come, first served. The in-sync sets and the generations change only in a turn.
  Turn TakeTurn();

  // Fails the writes that are past their deadline, whether or not they have begun.
  void Expire();

 private:
  struct Pending;

  // Takes `mutex_` held, and releases it.
  void Schedule(std::unique_lock<std::mutex>& lock);
  void Run();
  void WriteGroup(PointWriter& writer);
  Result<std::shared_ptr<void>> ShutOutReads();
  void AdmitReads(const Status& refusal = {});
  Pass MakePass();  // Needs `mutex_`.

  WorkerPool& pool_;
  const std::string name_;
  PointWriter writer_;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::uint64_t turns_given_ = 0;
  std::uint64_t turns_ended_ = 0;
  bool scheduled_ = false;
  std::deque<std::shared_ptr<Pending>> queued_;
  std::vector<std::shared_ptr<Pending>> under_way_;
  bool reads_shut_out_ = false;
  std::size_t passes_ = 0;
  std::vector<Reader> waiting_reads_;
};

// One for each collection. Thread-safe; only Stop blocks.
class Lanes {
 public:
  Lanes(Catalog& catalog, NodeCalls& calls);

  std::shared_ptr<Lane> Of(const CollectionPtr& collection);
  // Expires writes, and forgets the lanes of dropped collections. To be called many times a second.
  void Tick();
  // Once calls to nodes fail.
  void Stop() { pool_.Stop(); }

 private:
  Catalog& catalog_;
  NodeCalls& calls_;
  std::mutex mutex_;
  std::map<std::int64_t, std::pair<CollectionPtr, std::shared_ptr<Lane>>> lanes_;
  WorkerPool pool_;
};

}  // namespace gorgeous::coordinator
