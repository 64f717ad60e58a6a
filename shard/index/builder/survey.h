#pragma once

#include <optional>
#include <vector>

#include "shard/index/builder/build_context.h"
#include "shard/index/resident/id_table.h"

namespace gorgeous {

// If ids repeat, a copy of `rows` that keeps the last row of each.
Result<std::optional<RowFile>> WithoutRepeatedIds(const RowFile& rows,
                                                  const std::string& directory);

// What one pass over the rows tells.
struct Survey {
  IdRange ids;
  ElementType narrowest_type{};  // The smallest that holds every value, bit for bit.
  std::vector<float> mean;       // Of the normalised rows.
  float largest_norm = 0;        // Squared.
};

Result<Survey> SurveyRows(const BuildContext& context, const BuildStep& step);

}  // namespace gorgeous
