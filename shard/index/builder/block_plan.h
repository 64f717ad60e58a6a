#pragma once

#include "shard/index/format/header.h"

namespace gorgeous {

// Decides the size and position of the blocks. It sets the header's regions and the start of its
// sections, from its other fields. With `reserve_for_copies`, a quarter of each block is kept for
// copies of the neighbours' adjacency lists.
void PlanBlocks(const BuildTuning& tuning, bool reserve_for_copies, SegmentHeader& header);

}  // namespace gorgeous
