#pragma once

#include <cstddef>
#include <string>

#include "common/base/mutex.h"
#include "common/base/shared_guard.h"
#include "common/base/status.h"

namespace gorgeous::coordinator {

// Admission control: bounds the calls of one kind that are under way, and the bytes that they hold,
// so that an overloaded coordinator refuses work instead of running out of memory. Thread-safe.
class Admission {
 public:
  // A call counts until the last copy of its permit is gone. It must not outlive its Admission.
  struct Permit {
    SharedGuard guard;
  };

  // `what` names the calls in errors, in the plural.
  Admission(std::string what, std::size_t max_calls, std::size_t max_bytes)
      : what_(std::move(what)), max_calls_(max_calls), max_bytes_(max_bytes) {}

  // Fails with kOverloaded past either limit. A call that is alone is admitted whatever its size.
  Result<Permit> Admit(std::size_t bytes);

  std::size_t calls() const;

 private:
  const std::string what_;
  const std::size_t max_calls_;
  const std::size_t max_bytes_;
  mutable Mutex mutex_;
  std::size_t calls_ GUARDED_BY(mutex_) = 0;
  std::size_t bytes_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::coordinator
