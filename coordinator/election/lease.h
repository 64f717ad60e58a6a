#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <utility>

#include "coordinator/runtime/boot_clock.h"

namespace gorgeous::coordinator {

// An etcd lease, and until when it surely lasts by this machine's clock. Once it is not held it
// never is again. Thread-safe.
class Lease {
 public:
  using TimePoint = BootClock::time_point;
  // Must count the time for which the machine was suspended, since etcd does. Any thread may call.
  using Now = std::function<TimePoint()>;

  Lease(std::int64_t id, TimePoint end, Now now = BootClock::now)
      : id_(id), now_(std::move(now)), end_(end) {}

  std::int64_t id() const { return id_; }
  bool held() const { return now_() < end_.load(); }

  // Does nothing unless the lease is still held.
  void ExtendTo(TimePoint end) {
    TimePoint old = end_;
    if (now_() < old) end_.compare_exchange_strong(old, end);
  }

  void GiveUp() { end_ = TimePoint::min(); }

  // The revision of the latest write that etcd has acknowledged under this lease, or 0. An etcd
  // that lacks it has gone back in time, even if it still knows the lease.
  std::int64_t last_write_at() const { return last_write_at_; }
  void NoteWrite(std::int64_t revision) { last_write_at_ = revision; }

 private:
  const std::int64_t id_;
  const Now now_;
  std::atomic<TimePoint> end_;
  std::atomic<std::int64_t> last_write_at_ = 0;
};

}  // namespace gorgeous::coordinator
