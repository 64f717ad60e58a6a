#pragma once

#include <cstdint>

#include "common/base/status.h"
#include "common/vector/space.h"

namespace gorgeous {

// The memory that an index may keep for everything that grows with its rows. At most one field
// is set. With neither it is the default: 20%, or 64 bytes a row if that is more, since a fifth of
// a short vector cannot hold a useful code.
struct MemoryBudget {
  double share = 0;  // Of the vectors' size in their element type; may be above 1.
  std::uint64_t bytes = 0;

  std::uint64_t BytesFor(const Space& space, std::uint64_t rows) const;
  bool operator==(const MemoryBudget&) const = default;
};

// The size of the smallest code that an index can keep for a row: a byte for every 32 dimensions.
std::uint32_t MinimumBytesPerRow(const Space& space);

// Refuses a budget that cannot hold the smallest code for `rows` rows, stating the minimum. A
// budget that is given as a share is checked even if `rows` is 0.
Status Validate(const MemoryBudget& budget, const Space& space, std::uint64_t rows);

}  // namespace gorgeous
