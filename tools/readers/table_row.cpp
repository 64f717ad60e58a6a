#include "tools/readers/table_row.h"

#include <algorithm>

#include "tools/readers/column.h"

namespace gorgeous::readers {
namespace {

class RowSplitter {
 public:
  RowSplitter(std::string_view text, bool ended, char delimiter, TableRow& row)
      : text_(text), ended_(ended), delimiter_(delimiter), row_(row) {}

  Result<std::size_t> Run() {
    row_.cells.clear();
    row_.unescaped.clear();
    while (true) {
      if (delimiter_ == ' ') at_ = PastBlanks(at_);
      if (delimiter_ != ' ' || !EndsRow(at_)) RETURN_IF_ERROR(TakeCell());
      if (at_ == text_.size()) return ended_ ? at_ : 0;
      if (text_[at_++] == '\n') return at_;
    }
  }

 private:
  bool EndsRow(std::size_t at) const { return at == text_.size() || text_[at] == '\n'; }

  bool EndsCell(std::size_t at) const {
    return EndsRow(at) || text_[at] == delimiter_ || (delimiter_ == ' ' && text_[at] == '\t');
  }

  std::size_t PastBlanks(std::size_t at) const {
    while (at < text_.size() && (text_[at] == ' ' || (text_[at] == '\t' && delimiter_ != '\t'))) {
      ++at;
    }
    return at;
  }

  // Where a cell ends whose closing quote or bracket is at `close`, or 0 if more follows in it.
  std::size_t EndAfter(std::size_t close) const {
    const std::size_t end = delimiter_ == ' ' ? close + 1 : PastBlanks(close + 1);
    return EndsCell(end) ? end : 0;
  }

  Status TakeCell() {
    if (row_.cells.size() == kMaxColumns) {
      return Error(Code::kLimitExceeded, "the row is past the limit of {} columns", kMaxColumns);
    }
    std::size_t first = PastBlanks(at_);
    // ="007" keeps a spreadsheet from dropping the zeros.
    if (text_.substr(first).starts_with("=\"")) ++first;
    const char opener = first < text_.size() ? text_[first] : '\n';
    if (opener == '"') {
      ASSIGN_OR_RETURN(const bool quoted, TakeQuoted(first));
      if (quoted) return {};
    }
    std::size_t end = opener == '[' ? EndOfList(first) : 0;
    if (end == 0) end = at_;
    while (!EndsCell(end)) ++end;
    row_.cells.push_back(text_.substr(at_, end - at_));
    at_ = end;
    return {};
  }

  std::size_t EndOfList(std::size_t open) const {
    const std::size_t close = text_.find_first_not_of("0123456789.,;+-eE \tNaninf", open + 1);
    return close != std::string_view::npos && text_[close] == ']' ? EndAfter(close) : 0;
  }

  Result<bool> TakeQuoted(std::size_t open) {
    bool doubled = false;
    std::size_t close = text_.find('"', open + 1);
    while (close != std::string_view::npos && text_.substr(close).starts_with("\"\"")) {
      doubled = true;
      close = text_.find('"', close + 2);
    }
    const bool closes = close != std::string_view::npos && EndAfter(close) != 0;
    if (!closes && (ended_ || close != std::string_view::npos) && TakeEscaped(open)) return true;
    if (close == std::string_view::npos) {
      at_ = text_.size();
      if (!ended_) return true;
      return Error(Code::kInvalidArgument,
                   "column {}: its quote is never closed: is the file truncated?",
                   row_.cells.size() + 1);
    }
    if (!closes) return false;
    const std::string_view inside = text_.substr(open + 1, close - open - 1);
    row_.cells.push_back(doubled ? Undoubled(inside) : inside);
    at_ = EndAfter(close);
    return true;
  }

  // R puts a backslash before a quote, but not before a backslash.
  bool TakeEscaped(std::size_t open) {
    std::string cell;
    for (std::size_t from = open + 1;;) {
      const std::size_t quote = text_.find('"', from);
      if (quote == std::string_view::npos) {
        if (!ended_) at_ = text_.size();
        return !ended_;
      }
      cell += text_.substr(from, quote - from);
      from = quote + 1;
      if (text_[quote - 1] == '\\') {
        cell.back() = '"';
        continue;
      }
      if (EndAfter(quote) == 0) return false;
      row_.cells.push_back(row_.unescaped.emplace_front(std::move(cell)));
      at_ = EndAfter(quote);
      return true;
    }
  }

  std::string_view Undoubled(std::string_view inside) {
    std::string& cell = row_.unescaped.emplace_front();
    for (std::size_t i = 0; i < inside.size(); i += inside[i] == '"' ? 2 : 1) cell += inside[i];
    return cell;
  }

  std::string_view text_;
  bool ended_;
  char delimiter_;
  TableRow& row_;
  std::size_t at_ = 0;
};

}  // namespace

Result<std::size_t> SplitRow(std::string_view text, bool ended, char delimiter, TableRow& row) {
  return RowSplitter(text, ended, delimiter, row).Run();
}

bool MayJoinRows(const TableRow& row, std::size_t column, char delimiter,
                 std::optional<std::size_t> numeric_column) {
  const std::string_view cell = row.cells[column];
  const std::size_t first_end = cell.find('\n');
  if (first_end == std::string_view::npos || numeric_column == column) return false;
  TableRow head;
  TableRow tail;
  if (!SplitRow(cell.substr(0, first_end), true, delimiter, head).ok() ||
      !SplitRow(cell.substr(cell.rfind('\n') + 1), true, delimiter, tail).ok() ||
      head.cells.size() != row.cells.size() - column || tail.cells.size() != column + 1) {
    return false;
  }
  if (!numeric_column || *numeric_column >= row.cells.size()) return row.cells.size() > 1;
  const std::size_t at = *numeric_column;
  return Cell(at < column ? tail.cells[at] : head.cells[at - column]).numbers > 0;
}

std::size_t EmptyRowBytes(std::string_view text, char delimiter) {
  const auto filled = std::ranges::find_if(
      text, [&](char c) { return c != '\n' && c != delimiter && c != ' ' && c != '\t'; });
  return text.substr(0, filled - text.begin()).rfind('\n') + 1;
}

bool IsComment(std::string_view line) {
  return line.starts_with("# ") || line.starts_with("#\n") || line.starts_with("#TYPE ");
}

}  // namespace gorgeous::readers
