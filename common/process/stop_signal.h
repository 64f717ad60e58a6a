#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>

namespace gorgeous {

// Ends the sleep of a thread that works at intervals. Thread-safe.
class StopSignal {
 public:
  using Clock = std::chrono::steady_clock;

  void Raise() {
    const std::lock_guard lock(mutex_);
    raised_ = true;
    changed_.notify_all();
  }

  // Returns whether to go on.
  bool SleepUntil(Clock::time_point time) {
    std::unique_lock lock(mutex_);
    return !changed_.wait_until(lock, time, [this] { return raised_; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  bool raised_ = false;
};

}  // namespace gorgeous
