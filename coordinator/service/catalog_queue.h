#pragma once

#include <functional>

#include "coordinator/membership/membership.h"

namespace gorgeous::coordinator {

// Runs clients' calls that change the catalog, one at a time and off the event loops. Just after
// the coordinator starts, it holds them back until the nodes have had time to connect, so that new
// replicas are placed among all of them. Thread-safe; never blocks.
class CatalogQueue {
 public:
  CatalogQueue(Runtime& runtime, const Membership& membership)
      : runtime_(runtime), membership_(membership) {}

  // `work` may wait for the catalog, but for no node and no job. If it fails, or the queue is full,
  // `fail` gets the error.
  void Submit(const std::function<Status()>& work, const std::function<void(const Status&)>& fail);

 private:
  Runtime& runtime_;
  const Membership& membership_;
};

}  // namespace gorgeous::coordinator
