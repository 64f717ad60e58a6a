#include "tools/readers/decimal_mark.h"

#include <algorithm>

#include "tools/readers/numbers.h"

namespace gorgeous::readers {
namespace {

struct MarkCount {
  std::ptrdiff_t commas_over_points = 0;
  // The first cell that could be misread, and its column.
  const Cell* ambiguous = nullptr;
  std::size_t ambiguous_column = 0;
};

// Counts a column's evidence for each decimal mark. In a payload, 1,2 may be a list and so proves
// nothing, unless semicolons separate the cells, as they do in countries with decimal commas.
void CountMarks(const Column& column, std::size_t index, bool in_vector, char delimiter,
                MarkCount& count) {
  for (const Cell& cell : column.cells) {
    const std::size_t mark = cell.text.find_last_of(".,");
    if (cell.kind != CellKind::kFloat || mark == std::string_view::npos) continue;
    const bool comma = cell.text[mark] == ',';
    if (!MayBeGrouped(cell.text) && (!comma || in_vector || delimiter == ';')) {
      count.commas_over_points += comma ? 1 : -1;
    } else if (count.ambiguous == nullptr && (comma || delimiter == ';')) {
      count.ambiguous = &cell;
      count.ambiguous_column = index;
    }
  }
}

}  // namespace

Result<char> GuessDecimal(std::span<const Column> columns, const ColumnRoles& roles,
                          const TableSample& sample) {
  MarkCount count;
  for (const auto* list : {&roles.vector, &roles.payload}) {
    for (const std::size_t i : *list) {
      if (!columns[i].numeric() || std::ranges::count(roles.text, i) > 0) continue;
      CountMarks(columns[i], i, list == &roles.vector, sample.delimiter, count);
    }
    if (count.commas_over_points != 0) return count.commas_over_points > 0 ? ',' : '.';
  }
  if (count.ambiguous == nullptr) return '.';
  const auto row = std::ranges::find_if(sample.rows, [&](const SampleRow& one) {
    return count.ambiguous_column < one.cells.size() &&
           one.cells[count.ambiguous_column].text.data() == count.ambiguous->text.data();
  });
  return Error(Code::kInvalidArgument,
               "line {}, {}: the mark in {} may or may not be the decimal one: give --decimal , or "
               "--decimal .",
               row->line, DescribeColumn(columns, count.ambiguous_column),
               Shown(count.ambiguous->text));
}

}  // namespace gorgeous::readers
