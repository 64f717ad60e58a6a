#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "common/base/background.h"
#include "common/base/fair_queue.h"
#include "common/base/mutex.h"
#include "common/base/status.h"

namespace gorgeous {

struct PoolOptions {
  // How many of the threads are kept for keys that have no work running, so that long tasks of one
  // key never occupy them all. The default is a quarter, rounded up.
  std::optional<unsigned> reserved_threads;
  // Sets the priority of the threads: see MarkCostlyThread.
  Cost cost = Cost::kCheap;
};

// A thread pool for one kind of work that blocks, and so cannot run on an event loop. It is fair
// between keys, such as the ids of collections: they take turns, and each key's work starts in the
// order submitted. Thread-safe.
class WorkerPool {
 public:
  // `name` is at most 15 characters, and shows in errors and in `top`. `max_waiting` limits each
  // key's queue, as FitsFairShare describes.
  WorkerPool(std::string name, unsigned threads, std::size_t max_waiting,
             const PoolOptions& options = {});
  ~WorkerPool() { Stop(); }

  // Queues `work`. Fails with kOverloaded if the key's queue is full, and with kUnavailable after
  // Stop.
  Status Submit(std::int64_t key, std::function<void()> work);
  // All work without a key shares one queue and one turn, and may use the reserved threads too.
  Status Submit(std::function<void()> work);

  std::size_t waiting() const;

  // Finishes what was submitted, then joins the threads.
  void Stop();

 private:
  using Key = std::optional<std::int64_t>;

  Status Enqueue(const Key& key, std::function<void()> work);
  // Returns the key whose work an idle thread should start, or null if it should wait.
  const Key* NextKey() const REQUIRES(mutex_);
  void Work(Cost cost);

  const std::string name_;
  const std::size_t max_waiting_;
  const unsigned reserved_threads_;
  mutable Mutex mutex_;
  std::condition_variable changed_;
  FairQueue<std::function<void()>, Key> waiting_ GUARDED_BY(mutex_);
  std::map<Key, unsigned> running_ GUARDED_BY(mutex_);  // Only the keys that have work running.
  unsigned idle_threads_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  // Not guarded: only the constructor and Stop use it, and workers need the lock in order to end.
  std::vector<std::thread> threads_;
};

}  // namespace gorgeous
