#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "coordinator/runtime/signal.h"

namespace gorgeous::coordinator {

// A value that arrives later, from a callback or another task, and that one coroutine takes. Copies
// refer to the same value. Thread-safe.
template <typename T>
class Future {
 public:
  explicit Future(Runtime& runtime) : Future(Signal(runtime)) {}
  // Several futures may share a signal, so that a coroutine can wait for the first of them.
  explicit Future(Signal arrived) : state_(std::make_shared<State>(std::move(arrived))) {}

  // Call it once.
  void Set(T value) const {
    state_->value.emplace(std::move(value));
    state_->ready = true;
    state_->arrived.Notify();
  }

  bool ready() const { return state_->ready; }
  // Call it once, when the value is ready.
  T Take() const { return std::move(state_->value).value(); }

  // Ends once the value is ready, or after `duration`.
  Task<> WaitFor(Clock::duration duration) const {
    if (!ready()) co_await state_->arrived.WaitFor(duration);
  }

  Task<T> Get() const {
    while (!ready()) co_await state_->arrived.Wait();
    co_return Take();
  }

 private:
  struct State {
    explicit State(Signal signal) : arrived(std::move(signal)) {}

    const Signal arrived;
    std::atomic<bool> ready = false;
    std::optional<T> value;
  };

  std::shared_ptr<State> state_;
};

// Awaits `task`, and gives its Status or Result to `done`.
template <typename T, typename Done>
Task<> Deliver(Task<T> task, Done done) {
  T outcome = co_await Catching(std::move(task));
  done(std::move(outcome));
}

// Runs a task beside its caller. If it refers to the caller's variables, the caller must await the
// future on every path.
template <typename T>
Future<T> StartTask(Runtime& runtime, Task<T> task) {
  Future<T> future(runtime);
  runtime.Spawn(Deliver(std::move(task), [future](T outcome) { future.Set(std::move(outcome)); }));
  return future;
}

// Runs work that blocks or computes for long in `pool`, and waits for it.
Task<Status> Offload(Runtime& runtime, Pool pool, std::int64_t key,
                     const std::function<Status()>& work);

}  // namespace gorgeous::coordinator
