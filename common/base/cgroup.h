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

// Returns the tightest limits among the process's control group and its ancestors, under cgroup v1
// or v2. Tests pass a `root`, which is put before /proc and /sys.
CgroupLimits ReadCgroupLimits(const std::string& root = "");

}  // namespace gorgeous
