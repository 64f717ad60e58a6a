#pragma once

// Writes the blocks and the resident section of a segment file, as docs/disk-format.md describes.

#include "shard/index/builder/cache_choice.h"
#include "shard/index/builder/planner.h"
#include "shard/index/resident/cluster_index.h"

namespace gorgeous {

// Writes the blocks of a segment that has no graph: ids and vectors, in the order of the input.
Status WritePlainBlocks(const BuildContext& context, const SegmentHeader& header, const File& file,
                        const BuildStep& step);

// Writes the blocks of a segment with a graph, in one region or, if the layout is separated, two.
Status WriteGraphBlocks(const BuildContext& context, const SegmentHeader& header,
                        const LinkedRows& linked, const CacheChoice& caches, const File& file,
                        const BuildStep& step);

// Writes the resident section of a segment without a graph: the quantizer, codes and ids.
Result<Section> WritePlainResident(const BuildContext& context, const SegmentHeader& header,
                                   const RowStatistics& statistics, const Plan& plan,
                                   const File& file, const BuildStep& step);

// Writes the resident section, which stays in memory: the quantizer, codes, ids, caches and
// clusters, which may be empty.
Result<Section> WriteResident(const BuildContext& context, const SegmentHeader& header,
                              const RowStatistics& statistics, const Plan& plan,
                              const LinkedRows& linked, const CacheChoice& caches,
                              const ClusterIndex& clusters, const File& file,
                              const BuildStep& step);

}  // namespace gorgeous
