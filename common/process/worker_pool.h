#pragma once

#include <condition_variable>
#include <cstddef>
#include <deque>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include "common/base/mutex.h"
#include "common/base/status.h"

namespace gorgeous {

// A thread pool for one kind of work that blocks, and so cannot run on an event loop. Work starts
// in the order submitted, from a bounded queue. Thread-safe.
class WorkerPool {
 public:
  // `name` is at most 15 characters, and shows in errors and in `top`.
  WorkerPool(std::string name, unsigned threads, std::size_t max_waiting);
  ~WorkerPool() { Stop(); }

  // Queues `work`. Fails with kOverloaded if the queue is full, and with kUnavailable after Stop.
  Status Submit(std::function<void()> work);

  std::size_t waiting() const;

  // Finishes what was submitted, then joins the threads.
  void Stop();

 private:
  void Work();

  const std::string name_;
  const std::size_t max_waiting_;
  mutable Mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> waiting_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  // Not guarded: only the constructor and Stop use it, and workers need the lock in order to end.
  std::vector<std::thread> threads_;
};

}  // namespace gorgeous
