#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <string>

#include "common/base/status.h"

namespace gorgeous::coordinator {

// Bounds the calls of one kind that are under way, and the bytes that they hold. Thread-safe.
class Admission {
 public:
  // A call's place, which is given up with the last copy. It must not outlive its Admission.
  using Place = std::shared_ptr<void>;

  // `what` is a plural, for errors.
  Admission(std::string what, std::size_t max_calls, std::size_t max_bytes)
      : what_(std::move(what)), max_calls_(max_calls), max_bytes_(max_bytes) {}

  // Refuses as overloaded. A call that is alone is admitted whatever its size.
  Result<Place> Admit(std::size_t bytes);

  std::size_t calls() const;

 private:
  const std::string what_;
  const std::size_t max_calls_;
  const std::size_t max_bytes_;
  mutable std::mutex mutex_;
  std::size_t calls_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace gorgeous::coordinator
