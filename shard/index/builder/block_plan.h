#pragma once

#include "shard/index/format/header.h"

namespace gorgeous {

// Sets the header's regions, and where its sections start, from its other fields. With
// `room_for_copies`, a quarter of each block is kept for the lists of neighbours.
void PlanBlocks(const BuildTuning& tuning, bool room_for_copies, SegmentHeader& header);

}  // namespace gorgeous
