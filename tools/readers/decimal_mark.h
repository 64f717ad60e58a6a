#pragma once

#include <span>

#include "common/base/status.h"
#include "tools/readers/column_roles.h"
#include "tools/readers/table_sample.h"

namespace gorgeous::readers {

// '.' or ','. The vector's own cells decide, or else those of the other columns of numbers.
Result<char> GuessDecimal(std::span<const Column> columns, const ColumnRoles& roles,
                          const TableSample& sample);

}  // namespace gorgeous::readers
