#pragma once

#include <optional>
#include <vector>

#include "shard/index/builder/build_context.h"
#include "shard/index/resident/id_table.h"

namespace gorgeous {

// Returns a copy of `rows` that keeps only the last row of each id, or nothing if no id repeats.
Result<std::optional<RowFile>> WithoutRepeatedIds(const RowFile& rows,
                                                  const std::string& directory);

// What later steps of a build need to know about all rows, gathered in one pass.
struct RowStatistics {
  IdRange ids;
  ElementType narrowest_type{};  // The smallest that holds every value, bit for bit.
  std::vector<float> mean;       // Of the normalised rows.
  float largest_norm = 0;        // Squared.
  float largest_magnitude = 0;

  // Codes and graphs are made from squares of the values, which would underflow.
  bool is_too_small_to_encode() const {
    return largest_magnitude > 0 && largest_magnitude < kMinMagnitude;
  }
};

Result<RowStatistics> GatherRowStatistics(const BuildContext& context, const BuildStep& step);

}  // namespace gorgeous
