#include "shard/index/search/query_queue.h"

#include <algorithm>

namespace gorgeous {

QueryBatch::QueryBatch(SearchTask task, const Effort& effort)
    : task_(std::move(task)),
      effort_(effort),
      size_(task_.queries.size() / task_.segment->info().space.dimension),
      results_(size_),
      remaining_(size_) {}

std::span<const float> QueryBatch::query(std::size_t index) const {
  const std::size_t dimension = task_.segment->info().space.dimension;
  return std::span(task_.queries).subspan(index * dimension, dimension);
}

Status QueryBatch::CheckWanted() const {
  if (failed_) return Error(Code::kCancelled, "another query of the batch failed");
  return task_.options.CheckDeadline();
}

void QueryBatch::Complete(std::size_t index, Result<QueryResult> result) {
  if (result.ok()) {
    results_[index] = *std::move(result);
  } else if (!failed_.exchange(true)) {
    error_ = result.status();
  }
  if (--remaining_ > 0) return;
  if (failed_) {
    task_.done(error_);
  } else {
    task_.done(std::move(results_));
  }
}

Status QueryQueue::Push(std::shared_ptr<QueryBatch> batch) {
  const std::size_t size = batch->size();
  {
    const std::lock_guard lock(mutex_);
    if (queries_ > 0 && queries_ + size > max_queries_) {
      return Error(Code::kOverloaded, "{} queries are waiting, of at most {}: try again later",
                   queries_, max_queries_);
    }
    if (WouldBeLate(*batch)) {
      return Error(Code::kOverloaded,
                   "{} queries are waiting, too many for the search's timeout: try again later",
                   queries_);
    }
    queries_ += size;
    next_of_batch_.push_back({std::move(batch), 0});
  }
  if (size == 1) {
    changed_.notify_one();
  } else {
    changed_.notify_all();
  }
  return {};
}

// Without this, large batches would share the workers until all had missed their deadlines.
bool QueryQueue::WouldBeLate(const QueryBatch& batch) {
  // Batches that come later take turns too, so only a part of the time is counted on.
  constexpr int kMargin = 3;
  constexpr std::chrono::seconds kPaceLifetime{1};
  if (time_per_query_.count() == 0) return false;
  const Clock::time_point now = Clock::now();
  if (queries_ == 0) {
    if (now - pace_measured_ > kPaceLifetime) time_per_query_ = {};
    return false;
  }
  const auto fits = [&](std::size_t queries_ahead) {
    return time_per_query_ * (kMargin * queries_ahead) < batch.task().options.deadline - now;
  };
  if (fits(queries_)) return false;
  std::size_t ahead = 0;
  for (const QueryTicket& next : next_of_batch_) {
    ahead += std::min(next.batch->size() - next.index, std::max(batch.size(), kTurnQueries));
  }
  return !fits(ahead);
}

void QueryQueue::MeasurePace(const QueryBatch& popped) {
  // An empty queue, or queries that are only thrown away, say nothing of the workers' speed.
  if (queries_ == 0 || popped.failed()) {
    pace_queries_ = 0;
  } else if (pace_queries_++ == 0) {
    pace_began_ = Clock::now();
  } else if (pace_queries_ > kPaceQueries) {
    pace_measured_ = Clock::now();
    time_per_query_ = (pace_measured_ - pace_began_) / kPaceQueries;
    pace_queries_ = 0;
  }
}

std::optional<QueryTicket> QueryQueue::Pop(bool wait) {
  std::unique_lock lock(mutex_);
  if (wait) changed_.wait(lock, [this] { return closed_ || queries_ > 0; });
  if (queries_ == 0) return {};
  --queries_;
  QueryTicket ticket = next_of_batch_.front();
  MeasurePace(*ticket.batch);
  const std::size_t next = ++next_of_batch_.front().index;
  if (next == ticket.batch->size() || next % kTurnQueries == 0) {
    next_of_batch_.pop_front();
    if (next < ticket.batch->size()) next_of_batch_.push_back({ticket.batch, next});
  }
  return ticket;
}

std::size_t QueryQueue::size() const {
  const std::lock_guard lock(mutex_);
  return queries_;
}

void QueryQueue::Close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
  changed_.notify_all();
}

}  // namespace gorgeous
