#pragma once

#include <cstddef>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "common/process/worker_pool.h"

namespace gorgeous::node {

// Two pools for one kind of work, so that cheap calls never wait behind costly ones, even of their
// own collection.
struct TieredPool {
  WorkerPool& For(Cost cost) { return cost == Cost::kCheap ? cheap : costly; }

  WorkerPool cheap;
  WorkerPool costly;
};

// The pools in which a node's requests run. Each kind of work has its own, so that, for example,
// rows on their way to a slow disk never hold up a cancellation. Thread-safe.
class Pools {
 public:
  explicit Pools(unsigned search_threads);

  // Refuses new work, and runs all that was accepted.
  void Stop();
  // The calls that wait, by their value of the label `queue` in the metric gorgeous_queue_depth.
  std::map<std::string, std::size_t> Depths();

  WorkerPool staging;
  WorkerPool control;
  WorkerPool deleting;    // Runs one call at a time, in order.
  WorkerPool cataloging;  // Likewise.
  WorkerPool sending;
  WorkerPool checking;
  WorkerPool filters;
  TieredPool writing;
  TieredPool reading;
  TieredPool lookups;

 private:
  std::vector<std::pair<const char*, WorkerPool*>> Labelled();
};

}  // namespace gorgeous::node
