#pragma once

#include <span>
#include <vector>

#include "common/vector/hit.h"
#include "shard/index/builder/build_context.h"

namespace gorgeous {

// Returns the exact counts[i] nearest rows of each query, nearest first, with row numbers as ids.
// `queries` is [n][dimension], without Normalise.
//
// It reads the rows once. A matrix product of byte vectors gives a lower bound on each distance,
// and only the few pairs that this cannot rule out are compared exactly.
Result<std::vector<std::vector<Hit>>> FindExactNeighbours(const BuildContext& context,
                                                          std::vector<float> queries,
                                                          std::span<const std::size_t> counts,
                                                          const BuildStep& step);

// The memory that it takes for each query, if that has up to 128 neighbours.
std::size_t BytesToFindNeighbours(const BuildContext& context);

}  // namespace gorgeous
