#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <thread>
#include <vector>

#include "common/base/mutex.h"
#include "shard/index/search_engine.h"

namespace gorgeous {

// Runs exact searches, which scan every vector of a segment. They have threads of their own so that
// a long scan delays no graph search, and are served round-robin, a megabyte at a time, so that it
// delays no short scan either. Thread-safe.
class ScanPool {
 public:
  static constexpr std::size_t kMaxScans = 256;

  explicit ScanPool(unsigned threads);
  // Finishes every scan first.
  ~ScanPool();

  // Queues the task, or answers it as overloaded if kMaxScans are waiting.
  void Submit(SearchTask task);

 private:
  class Scan;

  void Serve();

  Mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::unique_ptr<Scan>> scans_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_;
};

}  // namespace gorgeous
