#pragma once

#include <atomic>
#include <cstdint>

#include "common/rpc/event_loop.h"

namespace gorgeous::coordinator {

// An etcd lease, and until when it surely lasts by this machine's clock. Once it is not held it
// never is again. Thread-safe.
class Lease {
 public:
  Lease(std::int64_t id, Clock::time_point end) : id_(id), end_(end) {}

  std::int64_t id() const { return id_; }
  bool held() const { return Clock::now() < end_.load(); }

  void ExtendTo(Clock::time_point end) {
    Clock::time_point old = end_;
    if (Clock::now() < old) end_.compare_exchange_strong(old, end);
  }

  void GiveUp() { end_ = Clock::time_point::min(); }

 private:
  const std::int64_t id_;
  std::atomic<Clock::time_point> end_;
};

}  // namespace gorgeous::coordinator
