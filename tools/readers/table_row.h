#pragma once

#include <cstddef>
#include <forward_list>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::readers {

struct TableRow {
  // The cells, without their quotes. They point into the text, or into `unescaped`.
  std::vector<std::string_view> cells;
  std::forward_list<std::string> unescaped;
};

// Splits the row at the front of `text` into cells, by RFC 4180. Returns its length with the line
// feed, or 0 if it may go on past `text`. It is lenient in four ways: where the RFC's rules fail,
// \" is taken for a quote, as R writes it; a quote that still does not close at its cell's end is
// text; a list of numbers in brackets needs no quotes; and a space as `delimiter` stands for any
// run of blanks.
Result<std::size_t> SplitRow(std::string_view text, bool ended, char delimiter, TableRow& row);

// Whether stray quotes may have made one cell of several rows: without them, its first and last
// lines would be rows of full width. `numeric_column`, if there is one, would hold numbers.
bool MayJoinRows(const TableRow& row, std::size_t column, char delimiter,
                 std::optional<std::size_t> numeric_column);

// The bytes of the whole lines at the front that hold only blanks and delimiters.
std::size_t EmptyRowBytes(std::string_view text, char delimiter);

// Whether the line is a comment as NumPy and PowerShell write them: "# ..." or "#TYPE ...".
bool IsComment(std::string_view line);

}  // namespace gorgeous::readers
