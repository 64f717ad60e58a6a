#pragma once

#include <atomic>
#include <condition_variable>
#include <map>
#include <memory>
#include <optional>

#include "common/base/clock.h"
#include "common/base/fair_queue.h"
#include "common/base/mutex.h"
#include "shard/index/search/effort.h"
#include "shard/index/search_engine.h"

namespace gorgeous {

// Tracks a SearchTask while workers run its queries, and collects their results.
class QueryBatch {
 public:
  QueryBatch(SearchTask task, const Effort& effort);

  const SearchTask& task() const { return task_; }
  const Effort& effort() const { return effort_; }
  std::size_t size() const { return size_; }
  std::span<const float> query(std::size_t index) const;

  // Fails if a query is no longer worth starting, because the deadline has passed or another query
  // of the batch has failed.
  Status CheckWanted() const;

  bool failed() const { return failed_; }

  // Records one query's result. Thread-safe. The call for the last query runs the task's `done`.
  void Complete(std::size_t index, Result<QueryResult> result);

 private:
  SearchTask task_;
  Effort effort_;
  std::size_t size_;
  std::vector<QueryResult> results_;
  std::atomic<std::size_t> remaining_;
  std::atomic<bool> failed_ = false;
  Status error_;  // Written only by the thread that sets `failed_`.
};

// Names one query of a batch.
struct QueryTicket {
  std::shared_ptr<QueryBatch> batch;
  std::size_t index = 0;
};

// The queries that wait for a worker. Their tasks' keys take turns query by query, and the batches
// of one key slice by slice. A batch that could not finish in time is refused at once. Thread-safe.
class QueryQueue {
 public:
  explicit QueryQueue(std::size_t max_queries) : max_queries_(max_queries) {}

  // Refuses a batch as overloaded if its key's share of the queue is full, or if the queue is so
  // slow that the batch would miss its deadline.
  Status Push(std::shared_ptr<QueryBatch> batch);

  // Takes the next query, if there is one. With `wait` it blocks, and returns nothing only once the
  // queue is closed and empty.
  std::optional<QueryTicket> Pop(bool wait);

  std::size_t size() const;

  // Stops Pop from blocking. The queries that wait are still handed out.
  void Close();

 private:
  // After this many queries a batch goes to the back, so that large ones cannot starve small ones.
  static constexpr std::size_t kQueriesPerSlice = 32;

  // The workers' speed is measured over this many consecutive queries.
  static constexpr std::size_t kSpeedSampleQueries = 128;

  // Light queries that arrive together wake one worker for every so many. They then share its
  // wake-up, its system calls and its write.
  static constexpr std::size_t kQueriesPerWakeUp = 4;
  static constexpr std::uint32_t kLongestLightQueue = 128;

  void Announce();
  bool WouldBeLate(const QueryBatch& batch) REQUIRES(mutex_);
  void MeasureSpeed(const QueryBatch& popped) REQUIRES(mutex_);

  const std::size_t max_queries_;
  mutable Mutex mutex_;
  std::condition_variable changed_;
  std::atomic<std::size_t> unannounced_ = 0;  // Queries for which no worker has been woken yet.
  FairQueue<QueryTicket> next_of_batch_ GUARDED_BY(mutex_);  // The next query of each batch.
  std::map<std::int64_t, std::size_t> queries_by_key_ GUARDED_BY(mutex_);  // No count is 0.
  std::size_t queries_ GUARDED_BY(mutex_) = 0;
  bool closed_ GUARDED_BY(mutex_) = false;
  // The time between two Pops while the workers are saturated, or 0 if it is not known.
  std::chrono::duration<double> time_per_query_ GUARDED_BY(mutex_){0};
  Clock::time_point sample_began_ GUARDED_BY(mutex_);
  Clock::time_point speed_measured_ GUARDED_BY(mutex_);
  std::size_t sample_queries_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous
