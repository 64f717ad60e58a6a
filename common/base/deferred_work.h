#pragma once

#include <functional>
#include <vector>

namespace gorgeous {

// Collects the work that its thread defers, and runs that when it goes out of scope. Replies that
// are made in one short stretch of work can thus share a write.
class DeferredWork {
 public:
  DeferredWork();
  DeferredWork(const DeferredWork&) = delete;
  DeferredWork& operator=(const DeferredWork&) = delete;
  ~DeferredWork();

  // Adds `work` to the calling thread's innermost DeferredWork, or runs it at once if there is
  // none.
  static void Add(std::function<void()> work);

 private:
  DeferredWork* const outer_;
  std::vector<std::function<void()>> work_;
};

}  // namespace gorgeous
