#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <thread>

#include "common/process/stop_signal.h"
#include "shard/store/store.h"

namespace gorgeous::store {

struct ScrubOptions {
  std::chrono::milliseconds interval = std::chrono::hours(24);  // From one start to the next.
  std::uint64_t bytes_per_second = 16 << 20;                    // 0 is never.
};

// The thread that slowly reads all of a store's files, until this is destroyed, so that rot is
// found while another replica is still good. The replicas and the database note what it finds.
class Scrub {
 public:
  // For its metrics.
  struct Listener {
    std::function<void(std::uint64_t bytes)> on_read;
    std::function<void()> on_pass;
  };

  Scrub(Store& store, const ScrubOptions& options, Listener listener);
  ~Scrub() { stop_.Raise(); }

 private:
  using Clock = StopSignal::Clock;

  void Run();
  void Pass();
  // kCancelled once it is stopping.
  Status Pace(std::uint64_t bytes);

  Store& store_;
  const ScrubOptions options_;
  const Listener listener_;
  StopSignal stop_;
  std::jthread thread_;
};

}  // namespace gorgeous::store
