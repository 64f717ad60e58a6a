#include "coordinator/runtime/runtime.h"

#include "common/base/parallel.h"
#include "common/process/log.h"

namespace gorgeous::coordinator {
namespace {

// A coroutine that frees itself when it ends.
struct Detached {
  // NOLINTBEGIN(readability-identifier-naming): the language fixes these names.
  struct promise_type {
    Detached get_return_object() {
      return {std::coroutine_handle<promise_type>::from_promise(*this)};
    }
    std::suspend_always initial_suspend() const { return {}; }
    std::suspend_never final_suspend() const noexcept { return {}; }
    void return_void() const {}
    void unhandled_exception() const { std::terminate(); }
  };
  // NOLINTEND(readability-identifier-naming)

  std::coroutine_handle<> handle;
};

Detached RunDetached(Task<> task, std::atomic<std::size_t>& running) {
  try {
    const Task<> owned = std::move(task);  // So that it is destroyed while it still counts.
    co_await owned;
  } catch (...) {
    LogError("in a task: {}", CurrentExceptionAsError().message());
  }
  --running;
}

}  // namespace

Status CurrentExceptionAsError() {
  return CatchExceptions([]() -> Status { throw; });
}

void Runtime::Spawn(Task<> task) {
  const Detached detached = RunDetached(std::move(task), running_tasks_);
  ++running_tasks_;
  Resume(detached.handle);
}

void Runtime::Resume(std::coroutine_handle<> coroutine) {
  // This pool refuses work only once it has stopped, and the coroutine must still come to its end.
  if (!Submit(Pool::kTasks, 0, [coroutine] { coroutine.resume(); }).ok()) coroutine.resume();
}

}  // namespace gorgeous::coordinator
