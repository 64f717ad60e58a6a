#include "common/process/worker_pool.h"

#include <pthread.h>

#include "common/base/parallel.h"
#include "common/process/log.h"

namespace gorgeous {

WorkerPool::WorkerPool(std::string name, unsigned threads, std::size_t max_waiting,
                       const PoolOptions& options)
    : name_(std::move(name)),
      max_waiting_(max_waiting),
      reserved_threads_(options.reserved_threads.value_or((threads + 3) / 4)),
      idle_threads_(threads) {
  for (unsigned i = 0; i < threads; ++i)
    threads_.emplace_back(&WorkerPool::Work, this, options.cost);
}

Status WorkerPool::Submit(std::int64_t key, std::function<void()> work) {
  return Enqueue(key, std::move(work));
}

Status WorkerPool::Submit(std::function<void()> work) { return Enqueue({}, std::move(work)); }

Status WorkerPool::Enqueue(const Key& key, std::function<void()> work) {
  const MutexLock lock(mutex_);
  if (stopping_) return {Code::kUnavailable, "the server is stopping"};
  if (!FitsFairShare(1, waiting_.SizeOf(key), waiting_.size(), max_waiting_)) {
    return Error(Code::kOverloaded, "the {} queue is at its limit of {}", name_, max_waiting_);
  }
  waiting_.Push(key, std::move(work));
  changed_.notify_one();
  return {};
}

std::size_t WorkerPool::waiting() const {
  const MutexLock lock(mutex_);
  return waiting_.size();
}

void WorkerPool::Stop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

const WorkerPool::Key* WorkerPool::NextKey() const {
  const bool any_may_start = stopping_ || idle_threads_ > reserved_threads_;
  return waiting_.NextKey([any_may_start, running = &running_](const Key& key) {
    return any_may_start || !key || !running->contains(key);
  });
}

void WorkerPool::Work(Cost cost) {
  pthread_setname_np(pthread_self(), name_.c_str());
  if (cost == Cost::kCostly) MarkCostlyThread();
  MutexLock lock(mutex_);
  while (true) {
    changed_.wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || NextKey() != nullptr; });
    if (waiting_.empty()) return;
    const Key key = *NextKey();
    std::function<void()> work = waiting_.Pop(key);
    ++running_[key];
    --idle_threads_;
    // The end of this thread's last task may have let more than one key go on.
    if (idle_threads_ > 0 && NextKey() != nullptr) changed_.notify_one();
    lock.unlock();
    const Status status = CatchExceptions([&] {
      work();
      return Status();
    });
    if (!status.ok()) LogError("in the {} pool: {}", name_, status.message());
    work = nullptr;  // What it holds may submit more work as it is destroyed.
    lock.lock();
    ++idle_threads_;
    if (--running_[key] == 0) running_.erase(key);
  }
}

}  // namespace gorgeous
