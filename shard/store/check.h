#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "shard/store/replica.h"

namespace gorgeous::store {

struct CheckReport {
  std::vector<std::string> problems;  // At most one for each segment, and one for the log.
  std::uint64_t points = 0;
  std::uint64_t verified_bytes = 0;
  std::uint64_t digest = 0;  // The same wherever the points are, however they are stored.
};

// Reads all that `view` stands on and verifies its checksums, that the segments and their tables
// agree, and that no key is live twice. An error from `still_wanted` ends the check.
Result<CheckReport> Check(const Replica& replica, const View& view,
                          const std::function<Status()>& still_wanted);

}  // namespace gorgeous::store
