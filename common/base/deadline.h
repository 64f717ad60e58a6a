#pragma once

#include <cstddef>
#include <utility>

#include "common/base/cancellation.h"
#include "common/base/clock.h"
#include "common/base/status.h"

namespace gorgeous {

// Says how long a request's work is wanted: until a point in time, or until its caller leaves. Once
// it has passed it stays so. Copies are cheap and thread-safe.
class Deadline {
 public:
  // One that never passes.
  Deadline() = default;
  explicit Deadline(Clock::time_point at, Cancellation cancellation = {})
      : at_(at), cancellation_(std::move(cancellation)) {}

  Clock::time_point at() const { return at_; }

  // Fails with kDeadlineExceeded if the work is no longer wanted.
  Status Check() const;

 private:
  Clock::time_point at_ = Clock::time_point::max();
  Cancellation cancellation_;
};

// Cuts a long loop into slices of some tens of microseconds. Between two slices it checks a
// Deadline, and lets a thread of low priority give up its core (see OfferCore in background.h).
// For one thread at a time.
//
//   WorkSlicer slicer(deadline);
//   for (const Row& row : rows) {
//     if (!slicer.Continue(row.size())) return slicer.status();
//     ...
class WorkSlicer {
 public:
  // About what one row of a database scan costs, apart from its bytes.
  static constexpr std::size_t kStepsPerRow = 64;
  // About what it costs to look a key up in a database.
  static constexpr std::size_t kStepsPerLookup = 2048;

  // `deadline` must outlive it.
  explicit WorkSlicer(const Deadline& deadline) : deadline_(deadline) {}
  explicit WorkSlicer(Deadline&&) = delete;

  // Counts work, and returns whether to go on. A step is a few nanoseconds of work, such as a byte
  // parsed or two values compared. The first call always checks the deadline.
  bool Continue(std::size_t steps) {
    steps_ += steps;
    if (steps_ >= kStepsPerSlice) EndSlice();
    return status_.ok();
  }

  // The reason to stop, once Continue has returned false.
  const Status& status() const { return status_; }

 private:
  static constexpr std::size_t kStepsPerSlice = 8192;

  void EndSlice();

  const Deadline& deadline_;
  std::size_t steps_ = kStepsPerSlice;
  Status status_;
};

}  // namespace gorgeous
