#pragma once

#include <algorithm>
#include <chrono>

#include "common/base/clock.h"

namespace gorgeous::coordinator {

// Decides when a collection's watermarks are written to the catalog: now and then while it is being
// written, and as clean once it is idle. Each time that it turns clean costs its next write a write
// of the catalog, so a collection that is soon written again must stay idle for longer the next
// time.
class WatermarkSchedule {
 public:
  void NoteUse(Clock::time_point now) {
    used_at_ = now;
    if (in_use_) return;
    in_use_ = true;
    const bool was_too_soon = now < recorded_at_ + kIdleTimesBeforeReset * idle_time_;
    idle_time_ = was_too_soon ? std::min(2 * idle_time_, kLongestIdleTime) : kLeastIdleTime;
    recorded_at_ = now;
  }

  void NoteRecorded(Clock::time_point now, bool clean) {
    recorded_at_ = now;
    in_use_ = in_use_ && !clean;
  }

  bool in_use() const { return in_use_; }
  bool IsIdle(Clock::time_point now) const { return now >= used_at_ + idle_time_; }

  Clock::time_point due_at() const {
    if (!in_use_) return Clock::time_point::max();
    return std::clamp(used_at_ + idle_time_, recorded_at_ + kLeastIdleTime,
                      recorded_at_ + kRefreshInterval);
  }

 private:
  static constexpr Clock::duration kLeastIdleTime = std::chrono::seconds(1);
  static constexpr Clock::duration kLongestIdleTime = std::chrono::seconds(64);
  static constexpr Clock::duration kRefreshInterval = std::chrono::seconds(30);
  static constexpr int kIdleTimesBeforeReset = 4;

  bool in_use_ = false;
  Clock::duration idle_time_ = kLeastIdleTime;
  Clock::time_point used_at_;
  Clock::time_point recorded_at_ = Clock::time_point::min();
};

}  // namespace gorgeous::coordinator
