#pragma once

#include <chrono>
#include <cstdint>

namespace gorgeous {

// For deadlines and durations. It never steps back, and means nothing on another machine.
using Clock = std::chrono::steady_clock;

// Milliseconds since 1970, for times that are stored or shown.
inline std::int64_t UnixTimeMs() {
  return std::chrono::system_clock::now().time_since_epoch() / std::chrono::milliseconds(1);
}

}  // namespace gorgeous
