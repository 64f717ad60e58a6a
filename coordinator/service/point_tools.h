#pragma once

#include <cstddef>

#include "coordinator/membership/cluster.h"
#include "coordinator/query/activity.h"
#include "coordinator/query/admission.h"
#include "coordinator/query/read_lease.h"

namespace gorgeous::coordinator {

class WriteSequencers;

// For writes of points, and as much again for reads: sixteen of the largest requests.
inline constexpr std::size_t kMaxBytesUnderWay = std::size_t{256} << 20;

// What the reads of points need, or the writes. A standby has it for reads.
struct PointTools {
  const Cluster& cluster;
  Admission& admission;
  Activities& activities;
  ReadLeases& leases;
  WriteSequencers* sequencers = nullptr;  // Only for writes.
};

}  // namespace gorgeous::coordinator
