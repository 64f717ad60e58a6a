#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "common/base/clock.h"
#include "coordinator/catalog/history.h"

namespace gorgeous::coordinator {

// How long a standby may serve from a view after it last saw that the store had no later one. It
// outlasts an election, so that searches go on through it.
inline constexpr std::chrono::seconds kViewLeaseTime{4};

// What a standby has seen of etcd in one read. An empty one says that it has lost its lease there.
struct Sighting {
  std::int64_t lease_id = 0;
  std::string active_address;  // Empty if no other coordinator is active.
  CatalogVersion stored;
  Clock::duration sent_at{};  // No later than the read, by Environment::SinceBoot.
};

}  // namespace gorgeous::coordinator
