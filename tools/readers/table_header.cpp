#include "tools/readers/table_header.h"

#include <algorithm>

#include "tools/readers/numbers.h"

namespace gorgeous::readers {
namespace {

// Returns the name in a header's cell, without the "#" that NumPy may put before an id's name.
std::string_view NameIn(const Cell& cell) {
  return cell.text.starts_with('#') && IsIdName(cell.text.substr(1)) ? cell.text.substr(1)
                                                                     : cell.text;
}

std::size_t CountIn(const SampleRow& row, CellKind kind) {
  return std::ranges::count(row.cells, kind, &Cell::kind);
}

bool HasNumberedNames(const SampleRow& row) {
  return std::ranges::count_if(row.cells, [](const Cell& cell) {
           return cell.kind == CellKind::kText && IsDigits(cell.text.substr(cell.text.size() - 1));
         }) > 1;
}

// Scores how much the row's cells resemble names for an id, a vector or a payload.
int NameScore(const SampleRow& row) {
  const auto known = std::ranges::count_if(row.cells, [](const Cell& cell) {
    return IsIdName(NameIn(cell)) || IsVectorName(cell.text);
  });
  return 2 * static_cast<int>(known) + (HasNumberedNames(row) ? 1 : 0);
}

// The first of its numbers, if there are several and they count up by one.
std::optional<std::int64_t> CountsFrom(const SampleRow& row) {
  std::optional<std::int64_t> first;
  std::uint64_t count = 0;
  for (const Cell& cell : row.cells) {
    if (cell.numbers == 0) continue;
    const std::optional<std::int64_t> number = PlainInteger(cell.text);
    if (!first) first = number;
    if (!number || !first || static_cast<std::uint64_t>(*number) != *first + count++) {
      return std::nullopt;
    }
  }
  return count > 1 ? first : std::nullopt;
}

bool IsSorted(const SampleRow& row) {
  std::vector<std::string_view> numbers;
  for (const Cell& cell : row.cells) {
    if (cell.numbers > 0) numbers.push_back(cell.text);
  }
  return IsAxis(numbers);
}

// Whether the row looks like a header of numbered columns, as ",0,1,2" and "id,2019,2020" do.
bool HasNamedNumbers(const SampleRow& row) {
  return CountsFrom(row) && (row.cells[0].kind == CellKind::kEmpty || NameScore(row) > 1);
}

// Whether the numbers are a plausible first vector: all equal, or only 0, 1 and -1. A row that
// starts 0, 1 is not, since that is how pandas numbers columns.
bool IsPlainVector(const std::vector<std::string_view>& numbers) {
  if (numbers.size() < 2 || (numbers[0] == "0" && numbers[1] == "1")) return false;
  const auto is_unit = [](std::string_view one) { return one == "0" || one == "1" || one == "-1"; };
  return std::ranges::count(numbers, numbers[0]) == std::ssize(numbers) ||
         std::ranges::all_of(numbers, is_unit);
}

bool HaveSameCells(const SampleRow& a, const SampleRow& b) {
  return std::ranges::equal(a.cells, b.cells, {}, &Cell::text, &Cell::text);
}

Status MayBeHeader(const SampleRow& row) {
  return Error(Code::kInvalidArgument,
               "line {}, column 1: this may be a header or the first row: give --header yes or "
               "--header no",
               row.line);
}

class StartFinder {
 public:
  StartFinder(const TableSample& sample, const ReadOptions& options)
      : rows_(sample.rows), delimiter_(sample.delimiter), options_(options) {
    std::vector<std::size_t> numbers;
    for (const SampleRow& row : rows_) {
      if (row.comment || row.cells.size() != sample.width) continue;
      numbers.push_back(row.numbers);
      width_ = std::max(width_, row.used_width());
    }
    std::sort(numbers.begin(), numbers.end());
    if (!numbers.empty()) usual_numbers_ = numbers[numbers.size() * 3 / 4];
  }

  Result<TableStart> AboveVectors() const {
    const std::size_t data = FirstThat(&StartFinder::IsData);
    if (options_.header == false) return Headless();
    if (const std::size_t top = Headless().first_row; IsNumberedAboveLists(top)) {
      return TableStart{top, top + 1};
    }
    if (data > 0 && data < rows_.size()) RETURN_IF_ERROR(CheckNotTooNarrow(rows_[data - 1]));
    ASSIGN_OR_RETURN(std::optional<std::size_t> header, BestHeaderAbove(data));
    if (data < rows_.size() && !header) {
      ASSIGN_OR_RETURN(const bool numbered,
                       options_.header ? Result<bool>(true) : IsNumberedHeader(data));
      if (numbered) header = data;
    } else if (data < rows_.size() && HasNamedNumbers(rows_[data]) &&
               NameScore(rows_[*header]) == 0) {
      header = data;
    }
    return header ? TableStart{header, *header + 1} : Headless();
  }

  // With no numbers to go by, the first full row is the header.
  Result<TableStart> AboveText() const {
    const std::size_t first = options_.skip_lines ? 0 : FirstThat(&StartFinder::IsFullRow);
    if (first == rows_.size()) return TableStart{{}, first};
    const SampleRow& row = rows_[first];
    if (!options_.header && NameScore(row) == 0 && width_ > 1 && row.numbers > 0) {
      return MayBeHeader(row);
    }
    const bool is_header = options_.header.value_or(width_ > 1 || NameScore(row) > 0);
    return is_header ? TableStart{first, first + 1} : TableStart{{}, first};
  }

 private:
  std::size_t FirstThat(bool (StartFinder::*test)(const SampleRow&) const) const {
    return std::ranges::find_if(rows_, [&](const auto& row) { return (this->*test)(row); }) -
           rows_.begin();
  }

  bool IsFull(const SampleRow& row) const {
    const bool after_index = row.cells[0].kind == CellKind::kEmpty && row.filled() + 1 == width_;
    return 2 * row.filled() > width_ || after_index;
  }

  bool IsFullRow(const SampleRow& row) const { return !row.comment && IsFull(row); }

  bool IsData(const SampleRow& row) const {
    return !row.comment && row.numbers > 0 && 2 * row.numbers >= usual_numbers_ &&
           (row.filled() > 2 || row.filled() == width_ || CountIn(row, CellKind::kList) > 0 ||
            CountIn(row, CellKind::kText) == 0);
  }

  // Whether the row looks like data. A malformed first row must be refused, not skipped as a title.
  bool IsNoTitle(const SampleRow& row) const {
    const bool words = delimiter_ == ' ' && 2 * CountIn(row, CellKind::kText) > row.filled();
    return !row.comment && !words &&
           (row.numbers > 0 || CountIn(row, CellKind::kText) == 0 ||
            (width_ > 1 && row.filled() >= width_));
  }

  TableStart Headless() const {
    return {{}, options_.skip_lines ? 0 : FirstThat(&StartFinder::IsNoTitle)};
  }

  // Refuses names like v0, v1 above wider rows. They state a dimension, so they cannot be a title.
  Status CheckNotTooNarrow(const SampleRow& row) const {
    if (row.comment || !HasNumberedNames(row) || row.cells.size() + 1 >= width_) return {};
    return Error(
        Code::kInvalidArgument,
        "line {}, column {}: the header has {} cells, but the rows have {}: decimal commas "
        "need quotes or another delimiter; if it is no header, give --skip-lines {}",
        row.line, row.cells.size() + 1, row.cells.size(), width_, row.line);
  }

  // Whether the row has as many cells as a header would. With blanks as the delimiter a title or a
  // comment splits into words too, so there the count must be exact.
  bool HasHeaderWidth(const SampleRow& row, std::size_t data) const {
    if (row.used_width() == width_) return true;
    if (row.comment) return false;
    if (delimiter_ != ' ') return true;
    // R's header has no cell above the row names.
    return row.used_width() + 1 == width_ && data < rows_.size() &&
           rows_[data].cells[0].kind != CellKind::kFloat;
  }

  Result<std::optional<std::size_t>> BestHeaderAbove(std::size_t data) const {
    std::optional<std::size_t> best;
    // Candidates rank first by recognised names, then by not being a comment, then by having a name
    // for each column.
    std::tuple<int, bool, bool> best_rank;
    bool tied = false;
    for (std::size_t i = 0; i < (options_.skip_lines ? std::min<std::size_t>(data, 1) : data);
         ++i) {
      const SampleRow& row = rows_[i];
      const bool worded = 2 * CountIn(row, CellKind::kText) > row.filled();
      if (!worded || !IsFull(row) || !HasHeaderWidth(row, data)) continue;
      const std::tuple rank(NameScore(row), !row.comment, row.used_width() == width_);
      if (best && rank < best_rank) continue;
      tied = best && rank == best_rank && !row.comment;
      best = i;
      best_rank = rank;
    }
    if (!tied || !best || data == rows_.size()) return best;
    return Error(Code::kInvalidArgument,
                 "line {}, column 1: this or a line above it may be the header: give the number of "
                 "lines above the header with --skip-lines",
                 rows_[*best].line);
  }

  // Recognises the header "0" that pandas writes above a single column of lists.
  bool IsNumberedAboveLists(std::size_t index) const {
    if (index + 1 >= rows_.size()) return false;
    const SampleRow& row = rows_[index];
    const SampleRow& next = rows_[index + 1];
    if (row.cells.size() != next.cells.size() || CountIn(row, CellKind::kInteger) != row.numbers) {
      return false;
    }
    const bool from_zero =
        CountsFrom(row) == 0 || (row.numbers == 1 && row.cells.back().text == "0");
    const bool named = row.filled() == row.numbers || NameScore(row) > 1;
    if (!options_.header.value_or(from_zero && named)) return false;
    for (std::size_t i = 0; i < row.cells.size(); ++i) {
      if (row.cells[i].is_number() && next.cells[i].numbers > 1) return true;
    }
    return false;
  }

  // Whether it has only whole numbers where the rows below have floats, and is not what a file of
  // vectors may well start with.
  bool IsWholeAboveFloats(std::size_t index) const {
    const SampleRow& row = rows_[index];
    if (CountIn(row, CellKind::kInteger) + CountIn(row, CellKind::kCode) != row.numbers)
      return false;
    std::vector<std::size_t> floats(row.cells.size());
    std::size_t below = 0;
    std::size_t whole_rows = 0;
    for (const SampleRow& other : std::span(rows_).subspan(index + 1)) {
      if (other.comment || other.cells.size() != floats.size() || HaveSameCells(other, row))
        continue;
      ++below;
      if (CountIn(other, CellKind::kFloat) == 0) ++whole_rows;
      for (std::size_t i = 0; i < floats.size(); ++i) {
        if (other.cells[i].kind == CellKind::kFloat) ++floats[i];
      }
    }
    std::vector<std::string_view> numbers;
    for (std::size_t i = 0; i < floats.size(); ++i) {
      if (row.cells[i].numbers > 0 && floats[i] > 0) numbers.push_back(row.cells[i].text);
    }
    // If many rows below are whole numbers too, this one is no sign of a header.
    const bool is_rare = 4 * whole_rows < below;
    return is_rare && 2 * numbers.size() > row.numbers && !IsPlainVector(numbers);
  }

  // Whether the row is sorted, as wavelengths are, above rows that are not. Chance is unlikely: of
  // vectors of 10 random numbers, one in 1.8 million is sorted.
  bool IsAxisAboveVectors(std::size_t index) const {
    constexpr std::size_t kLongAxis = 10;
    if (rows_[index].numbers < kLongAxis || !IsSorted(rows_[index])) return false;
    const auto below = std::span(rows_).subspan(index + 1);
    return 4 * std::ranges::count_if(below, IsSorted) < std::ssize(below);
  }

  // Whether a row of numbers is a header. Numbers may name columns, as years and wavelengths do.
  Result<bool> IsNumberedHeader(std::size_t index) const {
    ASSIGN_OR_RETURN(const bool counts, IsCountingHeader(index));
    if (counts) return true;
    const SampleRow& row = rows_[index];
    const bool named = NameScore(row) > 1;
    if (!IsWholeAboveFloats(index)) {
      return named || IsAxisAboveVectors(index) ? Result<bool>(MayBeHeader(row)) : false;
    }
    // An index has no name, and no fractions below it.
    const bool after_index =
        row.cells[0].kind == CellKind::kEmpty && rows_[index + 1].cells[0].kind != CellKind::kFloat;
    return named || after_index ? Result<bool>(true) : MayBeHeader(row);
  }

  // Whether the row is the header 0, 1, 2 that pandas writes for columns without names.
  Result<bool> IsCountingHeader(std::size_t index) const {
    constexpr std::size_t kLongCount = 16;
    constexpr std::size_t kSeveralRows = 4;
    const SampleRow& row = rows_[index];
    const std::optional<std::int64_t> first = CountsFrom(row);
    if (!first) return false;
    if (HasNamedNumbers(row)) return true;
    if (index + 1 == rows_.size() || *first < 0 || *first > 1) return false;
    const SampleRow& next = rows_[index + 1];
    if (CountsFrom(next) == *first + static_cast<std::int64_t>(row.numbers)) return false;
    const bool above_floats = 2 * CountIn(next, CellKind::kFloat) > row.numbers;
    const bool words_above_numbers = next.numbers > row.numbers && row.filled() > row.numbers;
    if (row.numbers >= kLongCount && (*first == 0 || above_floats)) return true;
    if (*first == 0 && (words_above_numbers || (above_floats && row.numbers > 2))) return true;
    if (*first == 1 && (!above_floats || rows_.size() - index <= kSeveralRows)) return false;
    return MayBeHeader(row);
  }

  const std::vector<SampleRow>& rows_;
  char delimiter_;
  const ReadOptions& options_;
  // The table's width, without empty columns at the right end.
  std::size_t width_ = 0;
  std::size_t usual_numbers_ = 0;
};

}  // namespace

Result<TableStart> FindTableStart(const TableSample& sample, bool has_vectors,
                                  const ReadOptions& options) {
  const StartFinder finder(sample, options);
  ASSIGN_OR_RETURN(const TableStart start,
                   has_vectors ? finder.AboveVectors() : finder.AboveText());
  if (start.header.value_or(start.first_row) <= kMaxTitleRows) return start;
  return Error(Code::kLimitExceeded,
               "no table starts in the first {} rows: give --skip-lines, --delimiter or --format",
               kMaxTitleRows);
}

std::vector<Column> ColumnsOf(const TableSample& sample, const TableStart& start) {
  const SampleRow* const header = start.header ? &sample.rows[*start.header] : nullptr;
  std::vector<const SampleRow*> rows;
  std::size_t width = 0;
  for (const SampleRow& row : std::span(sample.rows).subspan(start.first_row)) {
    const bool repeats = header != nullptr && HaveSameCells(row, *header);
    if (row.comment || repeats || row.cells.size() != sample.width) continue;
    rows.push_back(&row);
    width = std::max(width, row.used_width());
  }
  std::vector<Column> columns;
  if (header != nullptr) {
    // R's write.table gives its row names no cell in the header.
    if (header->cells.size() + 1 == width && header->used_width() + 1 == width &&
        rows[0]->cells[0].kind != CellKind::kFloat) {
      columns.resize(1);
    }
    for (std::size_t i = 0; i < header->used_width(); ++i) {
      columns.push_back({.name = std::string(NameIn(header->cells[i]))});
    }
  }
  columns.resize(std::max(columns.size(), width));
  for (std::size_t i = 0; i < std::min(columns.size(), sample.width); ++i) {
    columns[i].cells.reserve(rows.size());
    for (const SampleRow* row : rows) columns[i].cells.push_back(row->cells[i]);
  }
  return columns;
}

}  // namespace gorgeous::readers
