#pragma once

#include <cstdint>

#include "thrift/api_limits.h"

namespace gorgeous {

// Between servers. It leaves room to pass on the largest request of a client with a list of shards.
inline constexpr std::uint32_t kMaxInternalFrameBytes = kMaxFrameBytes + (1 << 20);

// Jobs that run at once in a cluster.
inline constexpr std::size_t kMaxRunningJobs = 64;

}  // namespace gorgeous
