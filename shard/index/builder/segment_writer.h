#pragma once

#include "shard/index/builder/cache_choice.h"
#include "shard/index/builder/planner.h"

namespace gorgeous {

// Writes the blocks of a segment that is scanned: the rows in their order, and nothing else.
Status WritePlainBlocks(const BuildContext& context, const SegmentHeader& header, const File& file,
                        const BuildStep& step);

// Writes the blocks of both regions.
Status WriteGraphBlocks(const BuildContext& context, const SegmentHeader& header,
                        const LinkedRows& linked, const CacheChoice& caches, const File& file,
                        const BuildStep& step);

// Writes what stays in memory: quantizer, codes, ids and caches.
Result<Section> WriteResident(const BuildContext& context, const SegmentHeader& header,
                              const Survey& survey, const Plan& plan, const LinkedRows& linked,
                              const CacheChoice& caches, const File& file, const BuildStep& step);

}  // namespace gorgeous
