#pragma once

#include <cstdint>
#include <limits>
#include <string>

namespace gorgeous {

// What a container or a systemd unit allows this process.
struct CgroupLimits {
  unsigned cores = std::numeric_limits<unsigned>::max();  // The CPU quota, rounded up.
  std::uint64_t memory_bytes = std::numeric_limits<std::uint64_t>::max();
};

// The tightest limits of the process's group and those above it, under cgroup v1 or v2. `root` is
// put before every path.
CgroupLimits ReadCgroupLimits(const std::string& root = "");

}  // namespace gorgeous
