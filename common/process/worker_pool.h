#pragma once

#include <condition_variable>
#include <cstddef>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "common/base/status.h"

namespace gorgeous {

// Threads for one kind of work that blocks, fed in order from a bounded queue. Thread-safe.
class WorkerPool {
 public:
  // `name` is at most 15 characters, and shows in errors and in `top`.
  WorkerPool(std::string name, unsigned threads, std::size_t max_waiting);
  ~WorkerPool() { Stop(); }

  // Refuses `work` when the queue is full or the pool has stopped.
  Status Submit(std::function<void()> work);

  std::size_t waiting() const;

  // Finishes what was submitted, then joins the threads.
  void Stop();

 private:
  void Work();

  const std::string name_;
  const std::size_t max_waiting_;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> waiting_;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace gorgeous
