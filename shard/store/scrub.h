#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <thread>

#include "common/base/clock.h"
#include "common/process/stop_signal.h"
#include "shard/store/store.h"

namespace gorgeous::store {

struct ScrubOptions {
  // From the start of one pass to that of the next.
  std::chrono::milliseconds interval = std::chrono::hours(24);
  std::uint64_t bytes_per_second = 16 << 20;  // 0 turns the scrub off.
};

// A thread that slowly reads and verifies all of a store's files, so that damage is found while
// another replica is still intact. The segments and the database record what it finds. It runs
// until it is destroyed.
class Scrub {
 public:
  // Callbacks that count its work for the node's metrics.
  struct Listener {
    std::function<void(std::uint64_t bytes)> on_read;
    std::function<void()> on_pass;
  };

  Scrub(Store& store, const ScrubOptions& options, Listener listener);
  ~Scrub() { stop_.Raise(); }

 private:
  void Run();
  void Pass();
  // Sleeps as long as keeps reads at the configured rate. Fails with kCancelled once the scrub is
  // stopping.
  Status Pace(std::uint64_t bytes);

  Store& store_;
  const ScrubOptions options_;
  const Listener listener_;
  StopSignal stop_;
  std::jthread thread_;
};

}  // namespace gorgeous::store
