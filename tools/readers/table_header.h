#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/column.h"
#include "tools/readers/read_options.h"
#include "tools/readers/table_sample.h"

namespace gorgeous::readers {

// The most rows of titles and comments that may stand above a table.
inline constexpr std::size_t kMaxTitleRows = 100;

// Where a table's header and its data begin, as indexes into the sample's rows.
struct TableStart {
  std::optional<std::size_t> header;
  // Past the sample if the table has no rows.
  std::size_t first_row = 0;
};

// Skips titles, and decides whether the first row is a header or data. `sample` must have rows.
Result<TableStart> FindTableStart(const TableSample& sample, bool has_vectors,
                                  const ReadOptions& options);

// The columns, with their names and the sample's cells. Empty ones without a name at the right end
// are left out.
std::vector<Column> ColumnsOf(const TableSample& sample, const TableStart& start);

}  // namespace gorgeous::readers
