#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "common/base/clock.h"

namespace boost::asio {
class io_context;
}

namespace gorgeous::rpc {

// The threads that do a process's network I/O. Each loop is one thread with its own Asio context. A
// socket stays on one loop, so its handlers need no strand or lock. Nothing that runs on a loop may
// block. Thread-safe.
class EventLoops {
 public:
  explicit EventLoops(unsigned threads);
  ~EventLoops();

  std::size_t size() const { return loops_.size(); }
  boost::asio::io_context& context(std::size_t loop);

  // The index of the loop that the calling thread runs, if it runs one.
  std::optional<std::size_t> Current() const;

  void Post(std::size_t loop, std::function<void()> work);
  // Runs `work` after `delay`, unless the loops stop first.
  void After(Clock::duration delay, std::function<void()> work, std::size_t loop = 0);
  // Runs `work` on a loop and waits for it. Not to be called from a loop, or after Stop.
  void RunAndWait(std::size_t loop, const std::function<void()>& work);

  // Joins the threads. Work that has not run by then never does.
  void Stop();

 private:
  struct Loop;
  std::vector<std::unique_ptr<Loop>> loops_;
};

}  // namespace gorgeous::rpc
