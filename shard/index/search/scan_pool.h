#pragma once

#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "shard/index/search_engine.h"

namespace gorgeous {

// Threads for exact searches, apart from the workers so that a long scan delays no walk. Scans
// take turns a megabyte at a time, so that one delays no short scan either.
class ScanPool {
 public:
  static constexpr std::size_t kMaxScans = 256;

  explicit ScanPool(unsigned threads);
  // Finishes every scan first.
  ~ScanPool();

  void Submit(SearchTask task);

 private:
  class Scan;

  void Serve();

  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::unique_ptr<Scan>> scans_;
  bool stopping_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace gorgeous
