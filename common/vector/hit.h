#pragma once

#include <cstdint>

namespace gorgeous {

struct Hit {
  std::int64_t id = 0;
  float distance = 0;

  // Nearer first; ties order by id.
  bool operator<(const Hit& other) const {
    return distance != other.distance ? distance < other.distance : id < other.id;
  }
  bool operator==(const Hit&) const = default;
};

inline constexpr std::uint32_t kMaxK = 10000;
inline constexpr std::uint32_t kMaxQueueSize = 100000;

}  // namespace gorgeous
