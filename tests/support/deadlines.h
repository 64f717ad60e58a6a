#pragma once

#include <atomic>
#include <memory>

#include "common/base/deadline.h"

namespace gorgeous::test {

// A caller that leaves once its deadline has been checked some number of times. So a test can stop
// work in the middle without timing anything.
class Leaver final : public Cancellation::Source {
 public:
  explicit Leaver(int checks) : checks_left_(checks) {}

  bool cancelled() const override { return checks_left_-- <= 0; }

 private:
  mutable std::atomic<int> checks_left_;
};

// A deadline that passes after it has been checked `checks` times.
inline Deadline AfterChecks(int checks) {
  return Deadline(Clock::time_point::max(), Cancellation(std::make_shared<Leaver>(checks)));
}

}  // namespace gorgeous::test
