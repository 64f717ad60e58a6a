#pragma once

#include <array>
#include <atomic>
#include <memory>

#include "common/process/worker_pool.h"
#include "common/rpc/event_loop.h"
#include "coordinator/runtime/runtime.h"

namespace gorgeous::coordinator {

// The runtime of a real coordinator: its event loops, and a thread pool for each Pool.
class ThreadRuntime final : public Runtime {
 public:
  // `loops` must run until Stop has returned.
  explicit ThreadRuntime(rpc::EventLoops& loops);

  std::size_t CurrentLoop() const override { return loops_.Current().value_or(0); }
  void Post(std::size_t loop, Work work) override { loops_.Post(loop, std::move(work)); }
  void After(Clock::duration delay, std::size_t loop, Work work) override;
  Status Submit(Pool pool, std::int64_t key, Work work) override;
  std::size_t Waiting(Pool pool) const override;

  // These two block, so they are for the thread that owns the server.
  void RunAndWait(Task<> task);
  // Waits until no task is left, and joins the pools' threads. The loops may run on, but drop the
  // work that is still due from After.
  void Stop();

 private:
  rpc::EventLoops& loops_;
  std::array<WorkerPool, 4> pools_;  // By Pool.
  const std::shared_ptr<std::atomic<bool>> stopped_ = std::make_shared<std::atomic<bool>>(false);
};

}  // namespace gorgeous::coordinator
