#pragma once

#include <cstdint>

#include "thrift/api_limits.h"

namespace gorgeous {

// The frame limit between servers. It is larger than a client's, so that the coordinator can
// forward the largest request with a list of shards added.
inline constexpr std::uint32_t kMaxInternalFrameBytes = kMaxFrameBytes + (1 << 20);

// The most jobs that run at once in a cluster.
inline constexpr std::size_t kMaxRunningJobs = 64;

}  // namespace gorgeous
