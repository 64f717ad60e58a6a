#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::readers {

// The most neighbours, over all queries, that are read from one file.
inline constexpr std::uint64_t kMaxTruthIds = 100'000'000;

// One query's true neighbours, nearest first.
struct Neighbours {
  std::vector<std::int64_t> ids;
  // One an id, in any unit, or none.
  std::vector<float> distances;
};

// Reads the neighbours of the first `queries` queries, at least `k` each, from .ivecs, an integer
// .npy or big-ann's format (.ibin, and any other name), plain or gzipped. Negative ids are padding,
// and end their list.
Result<std::vector<Neighbours>> ReadTruth(const std::string& path, std::size_t queries,
                                          std::size_t k);

}  // namespace gorgeous::readers
