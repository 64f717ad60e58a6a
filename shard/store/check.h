#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/base/deadline.h"
#include "shard/store/replica.h"

namespace gorgeous::store {

struct CheckReport {
  std::vector<std::string> problems;  // At most one for each segment, and one for the log.
  std::uint64_t points = 0;
  std::uint64_t verified_bytes = 0;
  // A hash of all the points. It does not depend on how they are stored, so replicas can be
  // compared by it.
  std::uint64_t digest = 0;
};

// Does a node's part of `gorgeous check` for one replica. It verifies the checksums of all the data
// behind `view`, that the files of each segment agree, and that no key is live twice. It
// fails only if `deadline` passes.
Result<CheckReport> Check(const Replica& replica, const View& view, const Deadline& deadline = {});

}  // namespace gorgeous::store
