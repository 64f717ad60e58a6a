#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/column.h"
#include "tools/readers/table_row.h"
#include "tools/readers/text_stream.h"

namespace gorgeous::readers {

struct SampleRow {
  TableRow split;
  std::vector<Cell> cells;
  std::uint64_t line = 0;
  // Where it starts in the text that is held.
  std::size_t offset_bytes = 0;
  // Its "# " is not among the cells.
  bool comment = false;

  // In all its cells and lists.
  std::size_t numbers = 0;

  std::size_t filled() const;
  // Up to its last cell that is not empty.
  std::size_t used_width() const;
};

// The first rows of a table that are not empty. It points into the text that is held.
struct TableSample {
  char delimiter = ',';
  std::vector<SampleRow> rows;
  // The number of cells in a row of data.
  std::size_t width = 0;
  // Where a row starts that takes up most of the text that is held, and goes on. Or 0.
  std::uint64_t unfinished_line = 0;
  // What ended the sample early.
  Status fault;
};

// Tries each delimiter unless one is given, and takes the one under which the most rows are
// equally wide and the most text reads as numbers. Blanks are tried only if `has_vectors`.
Result<TableSample> SampleTable(const TextStream& text, std::optional<char> delimiter,
                                bool has_vectors);

}  // namespace gorgeous::readers
