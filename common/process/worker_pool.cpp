#include "common/process/worker_pool.h"

#include <pthread.h>

#include "common/base/parallel.h"
#include "common/process/log.h"

namespace gorgeous {

WorkerPool::WorkerPool(std::string name, unsigned threads, std::size_t max_waiting)
    : name_(std::move(name)), max_waiting_(max_waiting) {
  for (unsigned i = 0; i < threads; ++i) threads_.emplace_back([this] { Work(); });
}

Status WorkerPool::Submit(std::function<void()> work) {
  const MutexLock lock(mutex_);
  if (stopping_) return {Code::kUnavailable, "the server is stopping"};
  if (waiting_.size() >= max_waiting_) {
    return Error(Code::kOverloaded, "the {} queue is at its limit of {}", name_, max_waiting_);
  }
  waiting_.push_back(std::move(work));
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

void WorkerPool::Work() {
  pthread_setname_np(pthread_self(), name_.c_str());
  while (true) {
    MutexLock lock(mutex_);
    changed_.wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || !waiting_.empty(); });
    if (waiting_.empty()) return;
    const std::function<void()> work = std::move(waiting_.front());
    waiting_.pop_front();
    lock.unlock();
    const Status status = CatchExceptions([&] {
      work();
      return Status();
    });
    if (!status.ok()) LogError("in the {} pool: {}", name_, status.message());
  }
}

}  // namespace gorgeous
