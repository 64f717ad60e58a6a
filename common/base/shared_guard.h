#pragma once

#include <memory>
#include <utility>

namespace gorgeous {

// Runs a function when its last copy is destroyed, on the thread where that happens.
// Callbacks capture one to hold something, such as a place in a queue, across several steps.
class SharedGuard {
 public:
  // Guards nothing.
  SharedGuard() = default;

  template <typename Release>
  static SharedGuard Of(Release release) {
    SharedGuard guard;
    guard.state_ = {nullptr, [release = std::move(release)](void*) { release(); }};
    return guard;
  }

 private:
  std::shared_ptr<void> state_;
};

}  // namespace gorgeous
