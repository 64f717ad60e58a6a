#include "coordinator/runtime/thread_runtime.h"

#include <algorithm>
#include <future>
#include <limits>
#include <thread>

#include "common/base/shared_guard.h"

namespace gorgeous::coordinator {
namespace {

// More than the cores, so that the kernel slices the time between a few long steps, such as the
// planning of large writes, and the many short ones.
constexpr unsigned kTaskThreads = 16;
// So that one large batch does not hold up all others.
constexpr unsigned kLeastPointThreads = 2;
constexpr unsigned kLearningThreads = 4;

constexpr std::size_t kMaxWaitingWrites = 1024;
// A call or a task has one piece of work in such a queue at most, and their numbers are limited.
constexpr std::size_t kLimitedByCallers = std::numeric_limits<std::size_t>::max() / 4;

constexpr std::chrono::milliseconds kIdleCheckInterval{2};

Task<> RunHolding(Task<> task, [[maybe_unused]] SharedGuard guard) { co_await task; }

}  // namespace

ThreadRuntime::ThreadRuntime(rpc::EventLoops& loops)
    : loops_(loops),
      pools_{WorkerPool("tasks", kTaskThreads, kLimitedByCallers),
             WorkerPool("catalog", 1, kMaxWaitingWrites),
             WorkerPool("points", std::max<unsigned>(loops.size(), kLeastPointThreads),
                        kLimitedByCallers, {.reserved_threads = 0, .cost = Cost::kCostly}),
             WorkerPool("learning", kLearningThreads, kLimitedByCallers)} {}

void ThreadRuntime::After(Clock::duration delay, std::size_t loop, Work work) {
  loops_.After(
      delay,
      [stopped = stopped_, work = std::move(work)] {
        if (!*stopped) work();
      },
      loop);
}

Status ThreadRuntime::Submit(Pool pool, std::int64_t key, Work work) {
  WorkerPool& workers = pools_.at(static_cast<std::size_t>(pool));
  return key == 0 ? workers.Submit(std::move(work)) : workers.Submit(key, std::move(work));
}

std::size_t ThreadRuntime::Waiting(Pool pool) const {
  return pools_.at(static_cast<std::size_t>(pool)).waiting();
}

void ThreadRuntime::RunAndWait(Task<> task) {
  const auto ended = std::make_shared<std::promise<void>>();
  const std::future<void> end = ended->get_future();
  Spawn(RunHolding(std::move(task), SharedGuard::Of([ended] { ended->set_value(); })));
  end.wait();
}

void ThreadRuntime::Stop() {
  const auto await_tasks = [this] {
    while (running_tasks() > 0) std::this_thread::sleep_for(kIdleCheckInterval);
  };
  await_tasks();
  // The work that is still queued in these may start further tasks.
  for (std::size_t pool = pools_.size() - 1; pool > 0; --pool) pools_.at(pool).Stop();
  await_tasks();
  pools_.front().Stop();
  *stopped_ = true;
}

}  // namespace gorgeous::coordinator
