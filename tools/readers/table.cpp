#include "tools/readers/table.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "common/base/strings.h"
#include "tools/readers/column_roles.h"
#include "tools/readers/decimal_mark.h"
#include "tools/readers/numbers.h"
#include "tools/readers/payload_column.h"
#include "tools/readers/table_header.h"

namespace gorgeous::readers {
namespace {

// Consumes a first line such as "sep=;", with which Excel names the delimiter, and returns that.
Result<std::optional<char>> TakeSeparatorLine(TextStream& text) {
  ASSIGN_OR_RETURN(const std::string_view whole, text.HoldLine());
  const std::string_view line = whole.substr(whole.starts_with('"') ? 1 : 0);
  if (line.size() < 5 || Lowered(line.substr(0, 4)) != "sep=") return std::optional<char>();
  const char delimiter = line[4];
  RETURN_IF_ERROR(text.PassRow(whole.size() + 1));
  return std::optional(delimiter);
}

// Refuses an id that may have lost digits. Spreadsheets save a long one as 1.23457E+15, and pandas
// as 9007199254740992.0.
Status CheckNotRounded(std::string_view id, char decimal) {
  const std::optional<double> number = FiniteNumber(id, decimal);
  if (!number || ExactInteger(id, decimal)) return {};
  const bool shortened = Lowered(id).find("e+") != std::string::npos;
  const bool too_long = id.find(decimal) != std::string::npos && std::abs(*number) >= kFirstInexact;
  if (!shortened && !too_long) return {};
  return Error(Code::kInvalidArgument,
               "the id {} {} round long numbers: save the column as text, or give --ids string to "
               "take it as it is",
               Shown(id),
               shortened ? "has lost digits, as spreadsheets" : "may have lost digits, as floats");
}

// Whether blanks stand beside the row's delimiters, as in "a, 1, 2" and "a ,1 ,2".
bool IsPadded(const TableRow& row) {
  const auto& cells = row.cells;
  return (cells.size() > 1 && cells[1].starts_with(' ')) ||
         (cells.size() > 2 && cells[0].ends_with(' ') && cells[1].ends_with(' '));
}

Status NoRows(const TableSample& sample) {
  if (sample.unfinished_line > 0) {
    return Error(
        Code::kLimitExceeded,
        "the row on line {} runs past the limit of what is read to guess the columns: is a "
        "quote never closed?",
        sample.unfinished_line);
  }
  return {Code::kInvalidArgument,
          "no rows of data were found: is it a table? --delimiter, --skip-lines and --format say "
          "how to read it"};
}

class TableReader final : public TextReader {
 public:
  TableReader(TextStream text, Content content) : TextReader(std::move(text)), content_(content) {}

  Status Start(const ReadOptions& options) {
    ASSIGN_OR_RETURN(const std::optional<char> stated, TakeSeparatorLine(text_));
    RETURN_IF_ERROR(text_.ReadSample());
    const bool has_vectors = HasVectors(content_) && options.vector_columns != "none";
    ASSIGN_OR_RETURN(
        const TableSample sample,
        SampleTable(text_, options.delimiter ? options.delimiter : stated, has_vectors));
    if (sample.rows.empty()) return NoRows(sample);
    ASSIGN_OR_RETURN(const TableStart start, FindTableStart(sample, has_vectors, options));
    if (start.first_row == sample.rows.size()) return NoRows(sample);
    columns_ = ColumnsOf(sample, start);
    if (columns_.empty()) return NoRows(sample);

    const SampleRow& top = sample.rows[start.header.value_or(start.first_row)];
    const SampleRow& first = sample.rows[start.first_row];
    const auto roles = AssignRoles(columns_, content_, options);
    RETURN_IF_ERROR(roles.status().In(fmt::format("line {}", top.line)));
    roles_ = *roles;
    ASSIGN_OR_RETURN(decimal_, options.decimal ? Result<char>(*options.decimal)
                                               : GuessDecimal(columns_, roles_, sample));
    delimiter_ = sample.delimiter;
    least_cells_ = std::min(sample.width, columns_.size());
    first_line_ = first.line;
    if (start.header) header_.assign(top.split.cells.begin(), top.split.cells.end());
    header_fits_rows_ =
        top.numbers == top.cells.size() && std::ranges::all_of(columns_, [](const Column& column) {
          return column.Count(CellKind::kInteger) == column.filled();
        });
    padded_ = IsPadded(top.split);
    text_ids_ = options.text_ids;
    RETURN_IF_ERROR(TypeColumns().In(fmt::format("line {}", top.line)));
    Describe(start.header ? top.line : 0, start.header.value_or(start.first_row));
    // The sampled cells point into text that is about to be discarded.
    for (Column& column : columns_) column.cells = {};
    return text_.PassGap(first.offset_bytes);
  }

 private:
  void TypeIds(std::size_t column) {
    const std::vector<Cell>& cells = columns_[column].cells;
    const auto other = std::ranges::find_if(cells, [&](const Cell& cell) {
      return !cell.text.empty() && !ExactInteger(cell.text, decimal_);
    });
    integer_ids_ = other == cells.end();
    // A word among numeric ids gets a warning, since it may label a row of totals.
    if (integer_ids_ || other->kind == CellKind::kCode || !columns_[column].numeric()) return;
    WarnOfText(column, other->text);
  }

  void WarnOfText(std::size_t column, std::string_view word) {
    Warn(column, fmt::format("{} is read as text, since it holds {} among its numbers",
                             DescribeColumn(columns_, column), Shown(word)));
  }

  Status TypeColumns() {
    if (roles_.id && !text_ids_ && HasPayloads(content_)) TypeIds(*roles_.id);
    lists_ = roles_.vector.size() == 1 && !columns_[roles_.vector[0]].numeric();
    std::set<std::string> keys;
    const std::set<std::size_t> text(roles_.text.begin(), roles_.text.end());
    for (const std::size_t i : roles_.payload) {
      const Column& column = columns_[i];
      const std::string key = column.name.empty() ? fmt::format("column_{}", i + 1) : column.name;
      if (!keys.insert(key).second) {
        return Error(Code::kInvalidArgument,
                     "{} has the name of an earlier one: choose with --payload-columns",
                     DescribeColumn(columns_, i));
      }
      const PayloadColumn& typed = payloads_.emplace_back(column, key, decimal_, text.contains(i));
      if (!typed.non_number().empty()) WarnOfText(i, typed.non_number());
    }
    return {};
  }

  void Describe(std::uint64_t header_line, std::size_t titles) {
    std::vector<std::string_view> kinds;
    kinds.reserve(payloads_.size());
    for (const PayloadColumn& column : payloads_) kinds.push_back(column.kind());
    std::string separator = fmt::format("'{}'", delimiter_);
    if (delimiter_ == '\t' || delimiter_ == ' ') separator = delimiter_ == ' ' ? "blanks" : "tabs";
    notes_.understood =
        fmt::format("a table in {}, separated by {}, with {}{}{}; {}", text_.encoding(), separator,
                    decimal_ == ',' ? "decimal commas and " : "",
                    header_line > 0 ? fmt::format("a header on line {}", header_line) : "no header",
                    titles > 0 ? ", below a title" : "", DescribeRoles(columns_, roles_, kinds));
  }

  // Adds a warning: at most one for each column, and only for the first few columns.
  void Warn(std::size_t column, std::string warning) {
    constexpr std::size_t kMaxWarnings = 10;
    if (warned_.size() < kMaxWarnings && warned_.insert(column).second) {
      notes_.warnings.push_back(std::move(warning));
    }
  }

  Result<std::optional<Point>> Parse(Deadline deadline) override {
    while (true) {
      RETURN_IF_ERROR(text_.PassGap(EmptyRowBytes(text_.held(), delimiter_)));
      const std::string_view held = text_.held();
      if (text_.ended() && (held.empty() || held == "\x1A")) return std::optional<Point>();
      line_ = text_.place().line;
      const Result<std::size_t> bytes = SplitRow(held, text_.ended(), delimiter_, row_);
      RETURN_IF_ERROR(InLine(bytes.status()));
      if (*bytes == 0) {
        RETURN_IF_ERROR(text_.ReadMore(deadline));
      } else if (IsFiller(held)) {
        RETURN_IF_ERROR(text_.PassGap(*bytes));
      } else {
        WarnOfSuspectRow(held.substr(0, *bytes));
        RETURN_IF_ERROR(text_.PassRow(*bytes));
        Point point{.place = line_};
        RETURN_IF_ERROR(Fill(point));
        return std::optional(std::move(point));
      }
    }
  }

  // Warns of a row that may be a repeated header, or several rows joined by stray quotes. Each
  // warning is given once.
  void WarnOfSuspectRow(std::string_view written) {
    if (header_fits_rows_ && std::ranges::equal(row_.cells, header_) &&
        !std::exchange(warned_of_header_, true)) {
      notes_.warnings.push_back(fmt::format(
          "line {} is read as a point, though it equals the header: if files were joined, give "
          "them one by one",
          line_));
    }
    if (warned_of_quotes_ || written.find('\n') >= written.size() - 1) return;
    std::optional<std::size_t> numeric;
    if (!roles_.vector.empty()) numeric = roles_.vector.front();
    for (std::size_t i = 0; i < std::min(row_.cells.size(), columns_.size()); ++i) {
      if (!MayJoinRows(row_, i, delimiter_, numeric)) continue;
      warned_of_quotes_ = true;
      notes_.warnings.push_back(fmt::format(
          "line {}, {}: its quotes make one cell of lines that look like rows, so they give one "
          "point: if the quotes are text, double them and put each such cell in quotes",
          line_, DescribeColumn(columns_, i)));
      return;
    }
  }

  // Whether the line is to be skipped: an empty row, a comment, or the header of a file that was
  // appended to this one.
  bool IsFiller(std::string_view line) const {
    const auto& cells = row_.cells;
    if (std::ranges::all_of(cells, [](std::string_view cell) { return Trim(cell).empty(); })) {
      return true;
    }
    if (!header_fits_rows_ && std::ranges::equal(cells, header_)) return true;
    return IsComment(line) && (cells.size() < least_cells_ || delimiter_ == ' ' ||
                               std::ranges::count(roles_.vector, 0) > 0);
  }

  Status Fill(Point& point) {
    RETURN_IF_ERROR(CheckWidth());
    if (roles_.row_numbers && PlainInteger(Trim(CellAt(*roles_.row_numbers))) != rows_read_) {
      return InCell(*roles_.row_numbers,
                    {Code::kInvalidArgument,
                     "the unnamed index stops counting the rows here: give --id-column unnamed if "
                     "it holds ids, or else --id-column none"});
    }
    ++rows_read_;
    if (roles_.id && HasPayloads(content_)) {
      RETURN_IF_ERROR(InCell(*roles_.id, ReadId(CellAt(*roles_.id), point)));
    }
    point.vector.reserve(roles_.vector.size());
    for (const std::size_t i : roles_.vector) RETURN_IF_ERROR(InCell(i, ReadValues(i, point)));
    if (payloads_.empty()) return {};

    PayloadBuilder payload;
    for (std::size_t i = 0; i < payloads_.size(); ++i) {
      const std::size_t column = roles_.payload[i];
      if (payloads_[i].Add(CellAt(column), payload)) continue;
      Warn(column, fmt::format("line {}, {}: {} is kept as text, though the cells above it are {}: "
                               "--text-columns makes them all text",
                               line_, DescribeColumn(columns_, column), Shown(CellAt(column)),
                               payloads_[i].kind()));
    }
    Result<std::string> json = payload.Finish();
    RETURN_IF_ERROR(InLine(json.status()));
    point.payload = *std::move(json);
    return {};
  }

  Status CheckWidth() const {
    std::size_t cells = row_.cells.size();
    while (cells > columns_.size() && Trim(row_.cells[cells - 1]).empty()) --cells;
    if (cells >= least_cells_ && cells <= columns_.size()) return {};
    return Error(Code::kInvalidArgument,
                 "line {}, column {}: the row has {} cells, but the table has {}{}", line_,
                 std::min(cells, columns_.size()) + 1, cells, columns_.size(), FirstRowHint());
  }

  Status ReadId(std::string_view cell, Point& point) const {
    const std::string_view text = Trim(cell);
    if (text.empty()) return {Code::kInvalidArgument, "the id is missing"};
    if (!text_ids_) RETURN_IF_ERROR(CheckNotRounded(text, decimal_));
    const auto number = integer_ids_ ? ExactInteger(text, decimal_) : std::nullopt;
    point.id = number ? std::to_string(*number) : std::string(cell);
    point.id_is_text = !integer_ids_;
    return {};
  }

  Status ReadValues(std::size_t column, Point& point) const {
    const std::string_view text = Trim(CellAt(column));
    if (lists_) return AppendList(text, decimal_, content_, point);
    RETURN_IF_ERROR(AppendElement(text, decimal_, content_, point));
    if (point.vector.empty() || std::isfinite(point.vector.back())) return {};
    return Error(Code::kInvalidArgument, "the value is {}, but must be a finite number",
                 std::isnan(point.vector.back()) ? "NaN" : "infinite");
  }

  std::string_view CellAt(std::size_t column) const {
    if (column >= row_.cells.size()) return {};
    return padded_ ? Trim(row_.cells[column]) : row_.cells[column];
  }

  std::string_view FirstRowHint() const {
    return line_ == first_line_ ? " (if this line is no data, see --header and --skip-lines)" : "";
  }

  Status InLine(const Status& outcome) const {
    return outcome.ok() ? outcome : outcome.In(fmt::format("line {}", line_));
  }

  Status InCell(std::size_t column, const Status& outcome) const {
    if (outcome.ok()) return outcome;
    return Error(outcome.code(), "line {}, {}: {}{}", line_, DescribeColumn(columns_, column),
                 outcome.message(), FirstRowHint());
  }

  Content content_;
  char delimiter_ = ',';
  char decimal_ = '.';
  // Whether blanks stand beside the delimiters, and so are no part of the cells.
  bool padded_ = false;
  bool lists_ = false;
  bool text_ids_ = false;
  bool integer_ids_ = false;
  std::vector<std::string> header_;
  // Whether the header could also be a row of data, as 0, 1, 2 above whole numbers could.
  bool header_fits_rows_ = false;
  std::vector<Column> columns_;
  std::size_t least_cells_ = 0;
  ColumnRoles roles_;
  // One for each of `roles_.payload`.
  std::vector<PayloadColumn> payloads_;
  std::set<std::size_t> warned_;
  bool warned_of_header_ = false;
  bool warned_of_quotes_ = false;

  TableRow row_;
  std::uint64_t line_ = 0;
  std::uint64_t first_line_ = 0;
  std::int64_t rows_read_ = 0;
};

}  // namespace

Result<std::unique_ptr<PointReader>> ReadTable(TextStream text, Content content,
                                               const ReadOptions& options) {
  auto reader = std::make_unique<TableReader>(std::move(text), content);
  RETURN_IF_ERROR(reader->Start(options));
  return {std::move(reader)};
}

}  // namespace gorgeous::readers
