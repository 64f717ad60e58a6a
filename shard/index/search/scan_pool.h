#pragma once

#include <condition_variable>
#include <memory>
#include <thread>
#include <vector>

#include "common/base/fair_queue.h"
#include "common/base/mutex.h"
#include "shard/index/search_engine.h"

namespace gorgeous {

// Runs exact searches, which scan every vector of a segment. They have threads of their own so that
// a long scan delays no graph search, and are served round-robin, a megabyte at a time, so that it
// delays no short scan either. The tasks' keys take turns too. Thread-safe.
class ScanPool {
 public:
  // Limits the waiting scans of each key, as FitsFairShare describes.
  static constexpr std::size_t kMaxScans = 256;

  ScanPool(unsigned threads, Cost cost);
  ~ScanPool() { Stop(); }

  // Queues the task, or answers it as overloaded if its key is at the limit.
  void Submit(SearchTask task);

  // Finishes every scan, then joins the threads.
  void Stop();

 private:
  class Scan;

  void Serve();

  Mutex mutex_;
  std::condition_variable changed_;
  FairQueue<std::unique_ptr<Scan>> scans_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_;
};

}  // namespace gorgeous
