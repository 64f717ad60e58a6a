#pragma once

#include <span>

#include "shard/index/builder/probes.h"
#include "shard/index/segment_data.h"

namespace gorgeous {

// A probe of a segment that has been written. Its neighbours are named by id, not by row number.
struct PlacedProbe {
  Probe probe;
  std::uint32_t vertex = 0;  // kNoVertex for a sample query.
};

// Measures the recall of real searches for the probes at rising efforts, and fills in the segment's
// effort table, its Familiarity and its unaided factor. Before that, it drops the navigation index
// if the searches gain nothing from it.
Status Calibrate(const BuildContext& context, std::span<const PlacedProbe> probes,
                 SegmentData& segment, const BuildStep& step);

}  // namespace gorgeous
