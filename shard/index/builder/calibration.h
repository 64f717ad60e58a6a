#pragma once

#include <span>

#include "shard/index/builder/probes.h"
#include "shard/index/segment_data.h"

namespace gorgeous {

// A probe in a finished segment's terms: its neighbours have their real ids.
struct PlacedProbe {
  Probe probe;
  std::uint32_t node = 0;
};

// Runs real searches for the probes. It drops the segment's navigation index if they are no
// cheaper with it, and then fills in its effort table.
Status Calibrate(const BuildContext& context, std::span<const PlacedProbe> probes,
                 SegmentData& segment, const BuildStep& step);

}  // namespace gorgeous
