#pragma once

#include <cstddef>
#include <forward_list>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::readers {

struct TableRow {
  // Without their quotes. They point into the text, or into `unescaped`.
  std::vector<std::string_view> cells;
  std::forward_list<std::string> unescaped;
};

// Splits the row at the front of `text` as RFC 4180 does, and returns its bytes with the line feed,
// or 0 if it may go on past `text`. A quote that does not close at its cell's end is text, a list
// of numbers in brackets needs no quotes, and a space as `delimiter` stands for any run of blanks.
Result<std::size_t> SplitRow(std::string_view text, bool ended, char delimiter, TableRow& row);

// The bytes of the whole lines at the front that hold only blanks and delimiters.
std::size_t EmptyRowBytes(std::string_view text, char delimiter);

// As NumPy and PowerShell write them: "# ...", "#TYPE ...".
bool IsComment(std::string_view line);

}  // namespace gorgeous::readers
