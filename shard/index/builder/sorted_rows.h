#pragma once

#include <optional>

#include "shard/index/builder/build_context.h"
#include "shard/index/builder/linked_rows.h"

namespace gorgeous {

// Copies the rows' vectors into a scratch file in the order of their vertices, in which the rest of
// a build reads them. Data that is larger than the build's memory is likely not to fit in the page
// cache either, and each row would then cost a disk read.
//
// Returns nothing for smaller data, if the disk has too little room for a copy, or if the memory
// cannot buffer one row for each bucket.
Result<std::optional<SortedRows>> SortRowsByVertex(const BuildContext& context,
                                                   const LinkedRows& linked, const BuildStep& step);

}  // namespace gorgeous
