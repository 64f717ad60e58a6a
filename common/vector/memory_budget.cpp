#include "common/vector/memory_budget.h"

#include <algorithm>
#include <cmath>

namespace gorgeous {
namespace {

constexpr double kDefaultShare = 0.2;
constexpr std::uint64_t kDefaultFloorBytesPerRow = 64;
constexpr double kMaxShare = 100;

}  // namespace

std::uint64_t MemoryBudget::BytesFor(const Space& space, std::uint64_t rows) const {
  if (bytes > 0) return bytes;
  const auto data_bytes = static_cast<double>(rows * space.vector_bytes());
  if (share > 0) return static_cast<std::uint64_t>(share * data_bytes);
  return std::max(static_cast<std::uint64_t>(kDefaultShare * data_bytes),
                  rows * kDefaultFloorBytesPerRow);
}

std::uint32_t MinimumBytesPerRow(const Space& space) { return (space.dimension + 31) / 32; }

Status Validate(const MemoryBudget& budget, const Space& space, std::uint64_t rows) {
  if (!(budget.share >= 0 && budget.share <= kMaxShare) || (budget.share > 0 && budget.bytes > 0)) {
    return Error(Code::kInvalidArgument,
                 "give the memory budget either in bytes or as a share from 0 to {}%",
                 kMaxShare * 100);
  }
  const std::uint32_t per_row = MinimumBytesPerRow(space);
  const double least_share = per_row / static_cast<double>(space.vector_bytes());
  if (budget.share > 0 && budget.share < least_share) {
    return Error(Code::kInvalidArgument,
                 "a memory budget of {:g}% is too small: the minimum is {:g}% ({} B a vector)",
                 budget.share * 100, std::ceil(least_share * 1e4) / 100, per_row);
  }
  if (budget.bytes > 0 && budget.bytes < rows * per_row) {
    return Error(Code::kInvalidArgument,
                 "a memory budget of {} bytes is too small for {} vectors: the minimum is {} bytes "
                 "({} B a vector)",
                 budget.bytes, rows, rows * per_row, per_row);
  }
  return {};
}

}  // namespace gorgeous
