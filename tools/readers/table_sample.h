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
  // Where the row starts in TextStream::held().
  std::size_t offset_bytes = 0;
  // Whether the row is a comment. Its leading "# " is not among the cells.
  bool comment = false;

  // How many numbers its cells hold, counting each item of a list.
  std::size_t numbers = 0;

  std::size_t filled() const;
  // The number of cells up to the last that is not empty.
  std::size_t used_width() const;
};

// The first rows of a table, without empty ones, from which its form is guessed. It points into
// TextStream::held().
struct TableSample {
  char delimiter = ',';
  std::vector<SampleRow> rows;
  // The number of cells in a row of data.
  std::size_t width = 0;
  // The line on which a row starts that fills most of the buffered text and still goes on, or 0.
  std::uint64_t unfinished_line = 0;
  // The error that ended the sample early, if any.
  Status fault;
};

// Splits the first rows. Unless a delimiter is given it tries each, and takes the one under which
// the most rows are equally wide and the most text reads as numbers. Blanks are tried only if
// `has_vectors`.
Result<TableSample> SampleTable(const TextStream& text, std::optional<char> delimiter,
                                bool has_vectors);

}  // namespace gorgeous::readers
