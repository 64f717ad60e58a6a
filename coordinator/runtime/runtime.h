#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>

#include "coordinator/runtime/environment.h"
#include "coordinator/runtime/task.h"

namespace gorgeous::coordinator {

enum class Pool : std::uint8_t {
  kTasks,     // Runs coroutines from one wait to the next.
  kCatalog,   // One thread, which waits for the catalog's store.
  kPoints,    // Checks, places and assembles large batches of points, at a low priority.
  kLearning,  // Learns routers, which takes minutes.
};

// Decides where and when the coordinator's code runs. Nothing beneath the front ends starts a
// thread, sleeps or reads a clock except through this. ThreadRuntime is the real one, and
// tests/simulation has one that runs everything on a single thread, in a seeded order. Thread-safe.
class Runtime : public Environment {
 public:
  using Work = std::function<void()>;

  // The event loop that the caller is on, or else 0. Work on a loop must be brief.
  virtual std::size_t CurrentLoop() const = 0;
  virtual void Post(std::size_t loop, Work work) = 0;
  // Runs `work` on a loop after `delay`, unless the loops stop first.
  virtual void After(Clock::duration delay, std::size_t loop, Work work) = 0;

  // A pool takes turns between keys, which are the ids of collections, or 0. Fails if the pool's
  // queue is full, or it has stopped.
  virtual Status Submit(Pool pool, std::int64_t key, Work work) = 0;
  virtual std::size_t Waiting(Pool pool) const = 0;

  // Starts a task that nobody awaits. It must keep alive whatever it uses, other than the
  // coordinator's components, which are destroyed only once no task is left.
  void Spawn(Task<> task);
  std::size_t running_tasks() const { return running_tasks_; }

  // Lets a suspended coroutine go on, in Pool::kTasks.
  void Resume(std::coroutine_handle<> coroutine);

 private:
  std::atomic<std::size_t> running_tasks_ = 0;
};

}  // namespace gorgeous::coordinator
