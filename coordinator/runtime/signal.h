#pragma once

#include <memory>

#include "coordinator/runtime/runtime.h"

namespace gorgeous::coordinator {

// Wakes one waiting coroutine, as a condition variable wakes a thread. A notification that finds
// nobody waiting ends the next wait at once, so the waiter checks its condition and then waits,
// with no lock across the two. Copies refer to the same signal. Thread-safe.
class Signal {
  struct State;

 public:
  // NOLINTBEGIN(readability-identifier-naming): the language fixes these names.
  class [[nodiscard]] Awaiter {
   public:
    Awaiter(State& state, Clock::time_point until) : state_(state), until_(until) {}

    bool await_ready() const { return false; }
    bool await_suspend(std::coroutine_handle<> waiter) const;
    void await_resume() const {}

   private:
    State& state_;
    Clock::time_point until_;
  };
  // NOLINTEND(readability-identifier-naming)

  explicit Signal(Runtime& runtime);

  void Notify() const;

  // One coroutine at a time may await these.
  Awaiter Wait() const { return WaitUntil(Clock::time_point::max()); }
  Awaiter WaitUntil(Clock::time_point until) const { return {*state_, until}; }
  Awaiter WaitFor(Clock::duration duration) const;

 private:
  std::shared_ptr<State> state_;
};

Task<> Sleep(Runtime& runtime, Clock::duration duration);

}  // namespace gorgeous::coordinator
