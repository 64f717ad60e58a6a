#include "shard/index/search/query_queue.h"

#include <algorithm>

#include "common/base/deferred_work.h"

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
  return task_.options.deadline.Check();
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
  const std::int64_t key = batch->task().key;
  const bool is_light = size == 1 && batch->task().may_share_wake_up &&
                        batch->effort().queue_size <= kLongestLightQueue;
  {
    const MutexLock lock(mutex_);
    const auto own = queries_by_key_.find(key);
    if (queries_ > 0 && !FitsFairShare(size, own == queries_by_key_.end() ? 0 : own->second,
                                       queries_, max_queries_)) {
      return Error(Code::kOverloaded, "{} queries are waiting, of at most {}: try again later",
                   queries_, max_queries_);
    }
    if (WouldBeLate(*batch)) {
      return Error(Code::kOverloaded,
                   "{} queries are waiting, too many for the search's timeout: try again later",
                   queries_);
    }
    queries_ += size;
    queries_by_key_[key] += size;
    next_of_batch_.Push(key, {std::move(batch), 0});
  }
  if (is_light) {
    ++unannounced_;
    DeferredWork::Add([this] { Announce(); });
  } else if (size == 1) {
    changed_.notify_one();
  } else {
    changed_.notify_all();
  }
  return {};
}

void QueryQueue::Announce() {
  const std::size_t queries = unannounced_.exchange(0);
  for (std::size_t i = 0; i < queries; i += kQueriesPerWakeUp) changed_.notify_one();
}

// Predicts whether the batch would miss its deadline at the workers' measured speed. If such
// batches were accepted, they would share the workers until all of them had missed their deadlines.
bool QueryQueue::WouldBeLate(const QueryBatch& batch) {
  // Batches that arrive later will share the workers too, so the predicted wait is multiplied.
  constexpr int kSafetyFactor = 3;
  constexpr std::chrono::seconds kSpeedLifetime{1};
  if (time_per_query_.count() == 0) return false;
  const Clock::time_point now = Clock::now();
  if (queries_ == 0) {
    if (now - speed_measured_ > kSpeedLifetime) time_per_query_ = {};
    return false;
  }
  const auto fits = [&](std::size_t queries_ahead) REQUIRES(mutex_) {
    return time_per_query_ * (kSafetyFactor * queries_ahead) <
           batch.task().options.deadline.at() - now;
  };
  if (fits(queries_)) return false;
  const std::int64_t own_key = batch.task().key;
  std::size_t ahead = 0;
  if (const auto own = next_of_batch_.lanes().find(own_key); own != next_of_batch_.lanes().end()) {
    for (const QueryTicket& next : own->second) {
      ahead += std::min(next.batch->size() - next.index, std::max(batch.size(), kQueriesPerSlice));
    }
  }
  // Each other key gets as many turns as this one needs.
  const std::size_t turns = ahead + batch.size();
  for (const auto& [key, queries] : queries_by_key_) {
    if (key != own_key) ahead += std::min(queries, turns);
  }
  return !fits(ahead);
}

void QueryQueue::MeasureSpeed(const QueryBatch& popped) {
  // An empty queue, or queries that are only thrown away, say nothing of the workers' speed.
  if (queries_ == 0 || popped.failed()) {
    sample_queries_ = 0;
  } else if (sample_queries_++ == 0) {
    sample_began_ = Clock::now();
  } else if (sample_queries_ > kSpeedSampleQueries) {
    speed_measured_ = Clock::now();
    time_per_query_ = (speed_measured_ - sample_began_) / kSpeedSampleQueries;
    sample_queries_ = 0;
  }
}

std::optional<QueryTicket> QueryQueue::Pop(bool wait) {
  MutexLock lock(mutex_);
  if (wait) changed_.wait(lock, [this]() REQUIRES(mutex_) { return closed_ || queries_ > 0; });
  if (queries_ == 0) return {};
  --queries_;
  const std::int64_t key = next_of_batch_.NextKey();
  if (--queries_by_key_[key] == 0) queries_by_key_.erase(key);
  QueryTicket& first = next_of_batch_.Serve(key);
  QueryTicket ticket = first;
  MeasureSpeed(*ticket.batch);
  const std::size_t next = ++first.index;
  if (next == ticket.batch->size() || next % kQueriesPerSlice == 0) {
    next_of_batch_.Pop(key);
    if (next < ticket.batch->size()) next_of_batch_.Push(key, {ticket.batch, next});
  }
  return ticket;
}

std::size_t QueryQueue::size() const {
  const MutexLock lock(mutex_);
  return queries_;
}

void QueryQueue::Close() {
  const MutexLock lock(mutex_);
  closed_ = true;
  changed_.notify_all();
}

}  // namespace gorgeous
