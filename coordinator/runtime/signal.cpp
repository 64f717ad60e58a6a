#include "coordinator/runtime/signal.h"

#include "common/base/mutex.h"

namespace gorgeous::coordinator {

struct Signal::State : std::enable_shared_from_this<State> {
  explicit State(Runtime& in) : runtime(in) {}

  // A timer cannot be cancelled, so it names the wait that it is to end.
  void TimeOut(std::uint64_t wait) {
    MutexLock lock(mutex);
    if (wait != waits || !waiter) return;
    const std::coroutine_handle<> woken = std::exchange(waiter, nullptr);
    lock.unlock();
    runtime.Resume(woken);
  }

  Runtime& runtime;
  Mutex mutex;
  bool notified GUARDED_BY(mutex) = false;
  std::coroutine_handle<> waiter GUARDED_BY(mutex);
  std::uint64_t waits GUARDED_BY(mutex) = 0;
};

Signal::Signal(Runtime& runtime) : state_(std::make_shared<State>(runtime)) {}

void Signal::Notify() const {
  State& state = *state_;
  Runtime& runtime = state.runtime;
  MutexLock lock(state.mutex);
  const std::coroutine_handle<> woken = std::exchange(state.waiter, nullptr);
  state.notified = !woken;
  lock.unlock();
  if (woken) runtime.Resume(woken);
}

Signal::Awaiter Signal::WaitFor(Clock::duration duration) const {
  return WaitUntil(state_->runtime.Now() + duration);
}

bool Signal::Awaiter::await_suspend(std::coroutine_handle<> waiter) const {
  // Once the lock is released, another thread may resume the waiter and so destroy this object.
  const std::shared_ptr<State> kept = state_.shared_from_this();
  State& state = *kept;
  const MutexLock lock(state.mutex);
  if (std::exchange(state.notified, false)) return false;
  ++state.waits;
  if (until_ != Clock::time_point::max()) {
    state.runtime.After(until_ - state.runtime.Now(), 0,
                        [weak = state.weak_from_this(), wait = state.waits] {
                          if (const auto alive = weak.lock()) alive->TimeOut(wait);
                        });
  }
  state.waiter = waiter;
  return true;
}

Task<> Sleep(Runtime& runtime, Clock::duration duration) {
  const Signal never(runtime);
  co_await never.WaitFor(duration);
}

}  // namespace gorgeous::coordinator
