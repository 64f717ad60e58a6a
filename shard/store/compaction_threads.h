#pragma once

#include <atomic>
#include <functional>
#include <thread>
#include <vector>

#include "shard/store/store.h"

namespace gorgeous::store {

// The threads that flush and merge a store's replicas in the background, until this is destroyed.
// One makes the small flushes, so that no writer waits for one behind other collections' builds,
// and one the others. Two merge, so that small segments do not accumulate behind a merge of large
// ones, and a third makes only the short merges that searches call for. Each serves the collections
// in turn. All also collect the store's garbage.
class CompactionThreads {
 public:
  // `limits` gives the threads of each build, and the memory that the two merges divide.
  CompactionThreads(Store& store, const BuildOptions& limits);
  ~CompactionThreads();

 private:
  void Run(const char* name, bool (Compactor::*is_due)() const,
           Status (Compactor::*work)(const BuildOptions&), BuildOptions limits);

  Store& store_;
  std::atomic<bool> stopping_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace gorgeous::store
