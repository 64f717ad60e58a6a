#include "tools/output/table.h"

#include <fmt/core.h>

#include <algorithm>

#include "tools/output/text.h"

namespace gorgeous::output {

Table::Table(std::vector<std::string> headings) {
  bool titled = false;
  for (std::string& heading : headings) {
    right_aligned_.push_back(heading.starts_with('>'));
    if (right_aligned_.back()) heading.erase(0, 1);
    titled = titled || !heading.empty();
  }
  if (titled) Add(headings);
}

void Table::Add(const std::vector<std::string>& cells) {
  std::vector<std::string>& row = rows_.emplace_back(right_aligned_.size());
  for (std::size_t i = 0; i < row.size(); ++i) row[i] = Printable(cells.at(i));
}

std::string Table::ToString() const {
  std::vector<std::size_t> widths(right_aligned_.size());
  for (const auto& row : rows_) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const auto& row : rows_) {
    if (!text.empty()) text += '\n';
    for (std::size_t i = 0; i < row.size(); ++i) {
      text += right_aligned_[i] ? fmt::format("{:>{}}  ", row[i], widths[i])
                                : fmt::format("{:<{}}  ", row[i], widths[i]);
    }
    text.erase(text.find_last_not_of(' ') + 1);
  }
  return text;
}

void Table::Print() const { PrintLine(ToString()); }

}  // namespace gorgeous::output
