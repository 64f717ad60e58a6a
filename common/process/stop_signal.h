#pragma once

#include <chrono>
#include <condition_variable>

#include "common/base/clock.h"
#include "common/base/mutex.h"

namespace gorgeous {

// Stops a thread that works at intervals: the thread sleeps here between rounds, and another wakes
// it for good with Raise. Thread-safe.
class StopSignal {
 public:
  void Raise() {
    const MutexLock lock(mutex_);
    raised_ = true;
    changed_.notify_all();
  }

  // Sleeps until `time` and returns true, or returns false as soon as the signal has been raised.
  bool SleepUntil(Clock::time_point time) {
    MutexLock lock(mutex_);
    return !changed_.wait_until(lock, time, [this]() REQUIRES(mutex_) { return raised_; });
  }

 private:
  Mutex mutex_;
  std::condition_variable changed_;
  bool raised_ GUARDED_BY(mutex_) = false;
};

}  // namespace gorgeous
