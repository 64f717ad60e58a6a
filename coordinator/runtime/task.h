#pragma once

#include <atomic>
#include <coroutine>
#include <exception>
#include <optional>
#include <type_traits>
#include <utility>

#include "common/base/status.h"

// Replication and jobs are coroutines, so that they read as sequences of steps and yet hold no
// thread while they wait. A coroutine may go on on another thread after each co_await, so it never
// holds a Mutex across one.
//
// g++ 12 destroys some temporaries of a co_await expression twice. So write one co_await in a
// statement, none in a condition, and first give a name to any argument that is in braces or is a
// lambda with captures by value.
namespace gorgeous::coordinator {

// The result of a coroutine, which starts when it is awaited. Its reference parameters must live
// until it ends, as they do when it is awaited in the statement that calls it. An exception passes
// on to the coroutine that awaits it.
//
// Boost.Asio has such a type too, but ties it to its executors and timers, which a simulation could
// not replace.
template <typename T = void>
class [[nodiscard]] Task {
  struct ValueSlot {
    void return_value(T returned) { value.emplace(std::move(returned)); }
    std::optional<T> value;
  };
  struct VoidSlot {
    void return_void() {}
  };

 public:
  // NOLINTBEGIN(readability-identifier-naming): the language fixes these names.
  struct promise_type : std::conditional_t<std::is_void_v<T>, VoidSlot, ValueSlot> {
    using Handle = std::coroutine_handle<promise_type>;
    struct WakeCaller : std::suspend_always {
      void await_suspend(Handle ended) const noexcept {
        promise_type& promise = ended.promise();
        if (promise.one_has_arrived.exchange(true)) promise.caller.resume();
      }
    };

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() const { return {}; }
    WakeCaller final_suspend() const noexcept { return {}; }
    void unhandled_exception() { exception = std::current_exception(); }

    std::coroutine_handle<> caller;
    // The task's end races with its caller's suspension. Whichever comes second lets the caller go
    // on, so a loop over tasks that never wait does not deepen the stack.
    std::atomic<bool> one_has_arrived = false;
    std::exception_ptr exception;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const { return false; }
  bool await_suspend(std::coroutine_handle<> caller) const {
    promise_type& promise = handle_.promise();
    promise.caller = caller;
    handle_.resume();
    return !promise.one_has_arrived.exchange(true);
  }
  T await_resume() const {
    promise_type& promise = handle_.promise();
    if (promise.exception) std::rethrow_exception(promise.exception);
    if constexpr (!std::is_void_v<T>) return std::move(promise.value).value();
  }
  // NOLINTEND(readability-identifier-naming)

 private:
  explicit Task(std::coroutine_handle<promise_type> handle) : handle_(handle) {}

  std::coroutine_handle<promise_type> handle_;
};

// The error that stands for the exception being handled.
Status CurrentExceptionAsError();

// Turns an exception (out of memory, above all) into an error. T is a Status or a Result.
template <typename T>
Task<T> Catching(Task<T> task) {
  try {
    co_return co_await task;
  } catch (...) {
    co_return CurrentExceptionAsError();
  }
}

}  // namespace gorgeous::coordinator

// RETURN_IF_ERROR and ASSIGN_OR_RETURN for coroutines.
#define CO_RETURN_IF_ERROR(expression)          \
  do {                                          \
    ::gorgeous::Status failure_ = (expression); \
    if (!failure_.ok()) co_return failure_;     \
  } while (false)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define CO_ASSIGN_OR_RETURN(target, expression)                                                    \
  auto GORGEOUS_JOIN(result_, __LINE__) = (expression);                                            \
  if (!GORGEOUS_JOIN(result_, __LINE__).ok()) co_return GORGEOUS_JOIN(result_, __LINE__).status(); \
  target = *std::move(GORGEOUS_JOIN(result_, __LINE__))
// NOLINTEND(bugprone-macro-parentheses)
