#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/column.h"
#include "tools/readers/read_options.h"

// Guesses which columns of a table hold the vector. A column is `open` if it has no role yet.
namespace gorgeous::readers {

using ColumnList = std::vector<std::size_t>;

// Picks the columns that hold the vector from those that are `open`, by names and contents.
Result<ColumnList> GuessVectorColumns(std::span<const Column> columns, const ColumnList& open,
                                      const ReadOptions& options);

// Refuses a guess that rests only on there being the right count of numbers. An upsert may be meant
// to change only payloads, and a wrong guess would replace both the vector and the payload.
Status CheckMeantAsVector(std::span<const Column> columns, const ColumnList& guess);

// Guesses whether the first open column holds ids, where no name says so. `needs_ids` says that the
// file is of no use without them.
Result<bool> FirstHoldsIds(std::span<const Column> columns, const ColumnList& open, bool needs_ids,
                           const ReadOptions& options);

// Whether their names are missing, or are only numbers as pandas gives them.
bool AreNameless(std::span<const Column> columns, const ColumnList& list);

}  // namespace gorgeous::readers
