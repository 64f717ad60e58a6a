#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "common/base/shared_guard.h"

namespace gorgeous::coordinator {

// A relocation moves points that nobody has written, and a call that visits the shards one after
// another could miss one on its way. So such calls pass a gate, and a relocation closes that, waits
// until the calls inside have left, and only then moves points. Calls that come meanwhile wait, so
// they cannot keep it out for ever. Thread-safe; never blocks.
class RestGate {
 public:
  // Keeps the points at rest for as long as it lives.
  class Pass {
   public:
    Pass() = default;
    Pass(Pass&&) = default;
    Pass& operator=(Pass&& other) noexcept {
      std::swap(gate_, other.gate_);
      return *this;
    }
    ~Pass() {
      if (gate_) --gate_->inside_;
    }
    explicit operator bool() const { return gate_ != nullptr; }

   private:
    friend RestGate;
    explicit Pass(std::shared_ptr<RestGate> gate) : gate_(std::move(gate)) { ++gate_->inside_; }

    std::shared_ptr<RestGate> gate_;
  };

  // Returns an empty pass if the gate is closed.
  static Pass TryEnter(std::shared_ptr<RestGate> gate);
  // Calls `entered` once the gate is open, or with an empty pass if `deadline` comes first.
  static void Enter(const std::shared_ptr<RestGate>& gate, Clock::time_point deadline,
                    std::function<void(Pass)> entered);

  // For one relocation at a time. The gate opens when the result is destroyed.
  static SharedGuard Close(const std::shared_ptr<RestGate>& gate);
  bool is_empty() const { return inside_ == 0; }
  // Turns away the waiting calls whose deadline has passed.
  void Expire(Clock::time_point now);

 private:
  struct Waiter {
    Clock::time_point deadline;
    std::function<void(Pass)> entered;
  };

  std::atomic<std::int64_t> inside_ = 0;
  std::atomic<bool> closed_ = false;
  Mutex mutex_;
  std::vector<Waiter> waiting_ GUARDED_BY(mutex_);  // Admission bounds their number.
};

}  // namespace gorgeous::coordinator
