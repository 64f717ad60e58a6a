#pragma once

#include <span>

#include "common/base/status.h"
#include "tools/readers/column_roles.h"
#include "tools/readers/table_sample.h"

namespace gorgeous::readers {

// Guesses whether a table's decimal mark is '.' or ','. The vector's cells decide, or else those of
// the other numeric columns.
Result<char> GuessDecimal(std::span<const Column> columns, const ColumnRoles& roles,
                          const TableSample& sample);

}  // namespace gorgeous::readers
