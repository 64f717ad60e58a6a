#pragma once

#include <cstddef>
#include <deque>
#include <string>
#include <vector>

#include "common/base/mutex.h"
#include "common/base/status.h"

namespace gorgeous {

// Logs each repair of damaged data that a server makes, and keeps the latest ones for `gorgeous
// check`. Thread-safe.
class RepairLog {
 public:
  static constexpr std::size_t kMaxKept = 16;

  void Add(const Status& damage, std::string_view remedy);
  std::vector<std::string> Latest() const;  // Oldest first.

 private:
  mutable Mutex mutex_;
  std::deque<std::string> kept_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous
