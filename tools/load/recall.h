#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "tools/readers/truth.h"

namespace gorgeous::load {

// Computes recall@k over many queries. Where the ground truth has distances, a hit that ties with
// the k-th neighbour counts as right.
class RecallCounter {
 public:
  explicit RecallCounter(std::size_t k) : k_(k) {}

  void Add(std::vector<std::int64_t> found_ids, const readers::Neighbours& truth);

  // 1 if there was nothing to find.
  double recall() const { return wanted_ == 0 ? 1 : 1.0 * found_ / wanted_; }

 private:
  std::size_t k_;
  std::uint64_t found_ = 0;
  std::uint64_t wanted_ = 0;
};

}  // namespace gorgeous::load
