#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/column.h"
#include "tools/readers/read_options.h"
#include "tools/readers/table_sample.h"

namespace gorgeous::readers {

// Rows of titles and comments above a table.
inline constexpr std::size_t kMaxTitleRows = 100;

// Both are places among the sample's rows.
struct TableStart {
  std::optional<std::size_t> header;
  // Past the sample if the table has no rows.
  std::size_t first_row = 0;
};

// Passes over titles, and tells a header from a first row of data. `sample` has rows.
Result<TableStart> FindTableStart(const TableSample& sample, bool has_vectors,
                                  const ReadOptions& options);

// The columns, with their names and the sample's cells. Empty ones without a name at the right end
// are left out.
std::vector<Column> ColumnsOf(const TableSample& sample, const TableStart& start);

}  // namespace gorgeous::readers
