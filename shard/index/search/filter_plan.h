#pragma once

#include <cstdint>
#include <optional>

#include "shard/index/segment_data.h"

namespace gorgeous {

// Chooses how a search that admits only `admitted` of a segment's rows finds its candidates.
// Returns `width` if a walk that many times wider than `effort` is the cheaper way, or nothing if
// scoring the code of every admitted row is.
std::optional<double> PlanFilteredWalk(const SegmentData& segment, const Effort& effort,
                                       std::uint32_t k, std::uint32_t admitted, double width);

}  // namespace gorgeous
