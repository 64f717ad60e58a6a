#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/column.h"
#include "tools/readers/read_options.h"

namespace gorgeous::readers {

using ColumnList = std::vector<std::size_t>;

// Picks the columns that hold the vector from those that are `open`, by names and contents.
Result<ColumnList> GuessVectorColumns(std::span<const Column> columns, const ColumnList& open,
                                      const ReadOptions& options);

// A change need have no vector, so a guess must be more than numbers of the right count: a wrong
// one would replace both the vector and the payload.
Status CheckMeantAsVector(std::span<const Column> columns, const ColumnList& guess);

// For columns without telling names: whether the first of those that are `open` holds ids.
// `needs_ids` says that the file is of no use without them.
Result<bool> FirstHoldsIds(std::span<const Column> columns, const ColumnList& open, bool needs_ids,
                           const ReadOptions& options);

// Whether their names are missing, or are only numbers as pandas gives them.
bool AreNameless(std::span<const Column> columns, const ColumnList& list);

}  // namespace gorgeous::readers
