#pragma once

#include <atomic>
#include <functional>
#include <thread>
#include <vector>

#include "shard/store/store.h"

namespace gorgeous::store {

// The threads that flush and merge a store's replicas, until this is destroyed. One flushes. Two
// merge, so that small segments do not pile up behind a merge of large ones.
class Upkeep {
 public:
  // `limits` gives the threads of each build, and the memory that the two merges divide.
  Upkeep(Store& store, const BuildOptions& limits);
  ~Upkeep();

 private:
  void Run(const char* name, bool (Replica::*is_due)() const,
           Status (Replica::*work)(const BuildOptions&), BuildOptions limits);

  Store& store_;
  std::atomic<bool> stopping_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace gorgeous::store
