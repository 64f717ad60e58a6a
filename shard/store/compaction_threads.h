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
// ones, and a third makes only the short merges that searches call for. One more fits the vector
// caches to the budgets. Each serves the collections in turn. All also collect the store's garbage.
class CompactionThreads {
 public:
  // `limits` gives the threads of each build, and the memory of a flush. A merge gets half.
  CompactionThreads(Store& store, const BuildOptions& limits);
  ~CompactionThreads();

 private:
  using IsDue = bool (Compactor::*)() const;
  using Work = std::function<Status(Compactor&)>;

  void Run(const char* name, IsDue is_due, const Work& work);

  Store& store_;
  std::atomic<bool> stopping_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace gorgeous::store
