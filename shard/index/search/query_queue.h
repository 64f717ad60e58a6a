#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>

#include "shard/index/search/effort.h"
#include "shard/index/search_engine.h"

namespace gorgeous {

// A task whose queries are spread over the workers.
class QueryBatch {
 public:
  QueryBatch(SearchTask task, const Effort& effort);

  const SearchTask& task() const { return task_; }
  const Effort& effort() const { return effort_; }
  std::size_t size() const { return size_; }
  std::span<const float> query(std::size_t index) const;

  // Whether a query is still worth starting: not past the deadline, and no other has failed.
  Status CheckWanted() const;

  bool failed() const { return failed_; }

  // Thread-safe. The last call answers the task.
  void Complete(std::size_t index, Result<QueryResult> result);

 private:
  SearchTask task_;
  Effort effort_;
  std::size_t size_;
  std::vector<QueryResult> results_;
  std::atomic<std::size_t> remaining_;
  std::atomic<bool> failed_ = false;
  Status error_;
};

struct QueryTicket {
  std::shared_ptr<QueryBatch> batch;
  std::size_t index = 0;
};

// The queries that wait for a worker. Thread-safe.
class QueryQueue {
 public:
  explicit QueryQueue(std::size_t max_queries) : max_queries_(max_queries) {}

  // Refuses a batch as overloaded if the queue is full, or so slow that it would miss its deadline.
  Status Push(std::shared_ptr<QueryBatch> batch);

  // With `wait`, returns nothing only once the queue is closed and empty.
  std::optional<QueryTicket> Pop(bool wait);

  std::size_t size() const;

  void Close();

 private:
  // After this many queries a batch goes to the back, so that a large one delays no small one.
  static constexpr std::size_t kTurnQueries = 32;

  // The pace is measured over this many queries in a row.
  static constexpr std::size_t kPaceQueries = 128;

  using Clock = std::chrono::steady_clock;

  bool WouldBeLate(const QueryBatch& batch);
  void MeasurePace(const QueryBatch& popped);

  std::size_t max_queries_;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<QueryTicket> next_of_batch_;
  std::size_t queries_ = 0;
  bool closed_ = false;
  std::chrono::duration<double> time_per_query_{0};  // While queries wait.
  Clock::time_point pace_began_;
  Clock::time_point pace_measured_;
  std::size_t pace_queries_ = 0;
};

}  // namespace gorgeous
