#include "common/rpc/event_loop.h"

#include <pthread.h>

#include <algorithm>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <future>
#include <thread>

#include "common/base/parallel.h"
#include "common/process/log.h"

namespace gorgeous::rpc {

namespace asio = boost::asio;

struct EventLoops::Loop {
  void Run() {
    pthread_setname_np(pthread_self(), "event-loop");
    const auto keep_running = asio::make_work_guard(context);
    while (!context.stopped()) {
      // An exception (out of memory, above all) costs one connection, not the server.
      const Status status = CatchExceptions([this] {
        context.run();
        return Status();
      });
      if (!status.ok()) LogError("in an event loop: {}", status.message());
    }
  }

  asio::io_context context{1};
  std::thread thread;
};

EventLoops::EventLoops(unsigned threads) {
  for (unsigned i = 0; i < std::max(threads, 1U); ++i) {
    Loop* loop = loops_.emplace_back(std::make_unique<Loop>()).get();
    loop->thread = std::thread([loop] { loop->Run(); });
  }
}

EventLoops::~EventLoops() { Stop(); }

asio::io_context& EventLoops::context(std::size_t loop) { return loops_[loop]->context; }

std::optional<std::size_t> EventLoops::Current() const {
  for (std::size_t i = 0; i < loops_.size(); ++i) {
    if (loops_[i]->context.get_executor().running_in_this_thread()) return i;
  }
  return std::nullopt;
}

void EventLoops::Post(std::size_t loop, std::function<void()> work) {
  asio::post(context(loop), std::move(work));
}

void EventLoops::After(Clock::duration delay, std::function<void()> work, std::size_t loop) {
  auto timer = std::make_shared<asio::steady_timer>(context(loop), delay);
  timer->async_wait([timer, work = std::move(work)](boost::system::error_code) { work(); });
}

void EventLoops::RunAndWait(std::size_t loop, const std::function<void()>& work) {
  const auto task = std::make_shared<std::packaged_task<void()>>(work);
  std::future<void> done = task->get_future();
  Post(loop, [task] { (*task)(); });
  done.wait();
}

void EventLoops::Stop() {
  for (const auto& loop : loops_) loop->context.stop();
  for (const auto& loop : loops_) {
    if (loop->thread.joinable()) loop->thread.join();
  }
}

}  // namespace gorgeous::rpc
