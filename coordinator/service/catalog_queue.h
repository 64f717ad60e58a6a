#pragma once

#include <functional>

#include "common/process/worker_pool.h"
#include "common/rpc/event_loop.h"
#include "coordinator/membership/membership.h"

namespace gorgeous::coordinator {

// Runs clients' calls that change the catalog, one at a time and off the event loops. Just after
// the coordinator starts, it holds them back until the nodes have had time to connect, so that new
// replicas are placed among all of them. Thread-safe; never blocks.
class CatalogQueue {
 public:
  // `pool` has one thread.
  CatalogQueue(rpc::EventLoops& loops, const Membership& membership, WorkerPool& pool)
      : loops_(loops), membership_(membership), pool_(pool) {}

  // `work` may wait for the catalog, but for no node and no job. If it fails, or the queue is full,
  // `fail` gets the error.
  void Submit(const std::function<Status()>& work, const std::function<void(const Status&)>& fail);

 private:
  rpc::EventLoops& loops_;
  const Membership& membership_;
  WorkerPool& pool_;
};

}  // namespace gorgeous::coordinator
