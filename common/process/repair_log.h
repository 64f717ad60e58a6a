#pragma once

#include <cstddef>
#include <deque>
#include <mutex>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace gorgeous {

// The damage that a server has mended, for its log and for `gorgeous check`. Thread-safe.
class RepairLog {
 public:
  static constexpr std::size_t kMaxKept = 16;

  void Add(const Status& damage, std::string_view mend);
  std::vector<std::string> Latest() const;  // Oldest first.

 private:
  mutable std::mutex mutex_;
  std::deque<std::string> kept_;
};

}  // namespace gorgeous
