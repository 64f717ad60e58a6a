#include "tools/readers/column.h"

#include <algorithm>
#include <array>
#include <cctype>
#include <optional>
#include <set>

#include "common/base/strings.h"
#include "tools/readers/numbers.h"

namespace gorgeous::readers {
namespace {

bool IsOneOf(std::string_view text, std::initializer_list<std::string_view> lower_case_words) {
  constexpr std::size_t kLongestWord = 16;
  return text.size() <= kLongestWord && std::ranges::count(lower_case_words, Lowered(text)) > 0;
}

std::optional<std::size_t> ColumnNamed(std::span<const Column> columns, std::string_view name) {
  if (name.empty()) return std::nullopt;
  auto found = std::ranges::find(columns, name, &Column::name);
  if (found == columns.end()) {
    found = std::ranges::find(columns, Lowered(name),
                              [](const Column& column) { return Lowered(column.name); });
  }
  // "unnamed" selects pandas' index column, which has no name even under a header of 0, 1, 2.
  if (found == columns.end() && name == "unnamed") {
    found = std::ranges::find(columns, "", &Column::name);
  }
  return found == columns.end() ? std::nullopt : std::optional(found - columns.begin());
}

std::optional<std::size_t> ColumnNumbered(std::span<const Column> columns, std::string_view text) {
  const std::int64_t number = PlainInteger(text).value_or(0);
  return number >= 1 && number <= std::ssize(columns) ? std::optional(number - 1) : std::nullopt;
}

std::vector<std::int64_t> NumbersIn(std::string_view name) {
  std::vector<std::int64_t> numbers;
  bool in_number = false;
  for (const char& letter : name) {
    const bool digit = IsDigits({&letter, 1});
    if (digit && !in_number) numbers.push_back(0);
    if (digit)
      numbers.back() = std::min<std::int64_t>(10 * numbers.back() + (letter - '0'), 1LL << 40);
    in_number = digit;
  }
  return numbers;
}

bool AreSortedAsText(std::span<const Column> columns, std::span<const std::size_t> list) {
  return std::ranges::is_sorted(list, {},
                                [&](std::size_t i) { return std::string_view(columns[i].name); });
}

// Adds the columns that one item of a flag's list names, which may be none.
void AddColumns(std::span<const Column> columns, std::string_view item,
                std::vector<std::size_t>& found) {
  const std::size_t before = found.size();
  for (const auto find : {ColumnNamed, ColumnNumbered}) {
    std::optional<std::size_t> first = find(columns, item);
    std::optional<std::size_t> last = first;
    if (const std::size_t colon = item.find(':'); !first && colon != std::string_view::npos) {
      first = find(columns, item.substr(0, colon));
      last = colon + 1 == item.size() ? columns.size() - 1 : find(columns, item.substr(colon + 1));
    }
    if (!first || !last) continue;
    for (std::size_t i = *first; i <= *last; ++i) found.push_back(i);
    const std::span range = std::span(found).subspan(before);
    if (find == ColumnNamed && AreSortedAsText(columns, range)) SortByNumbers(columns, range);
    return;
  }
  for (std::size_t i = 0; item.ends_with('*') && i < columns.size(); ++i) {
    if (columns[i].name.starts_with(item.substr(0, item.size() - 1))) found.push_back(i);
  }
  SortByNumbers(columns, std::span(found).subspan(before));
}

}  // namespace

Cell::Cell(std::string_view written) : text(Trim(written)) {
  if (text.empty()) {
    kind = CellKind::kEmpty;
  } else if (const std::string_view digits = text.substr(text[0] == '-' || text[0] == '+' ? 1 : 0);
             IsDigits(digits)) {
    const bool is_code = text[0] == '+' || (digits.size() > 1 && digits[0] == '0');
    kind = is_code ? CellKind::kCode : CellKind::kInteger;
    numbers = 1;
  } else if (!text.ends_with(',') &&
             (FiniteNumber(text) || JsonNumber(text, '.') || JsonNumber(text, ','))) {
    kind = CellKind::kFloat;
    numbers = 1;
  } else if (IsMissingWord(text)) {
    kind = CellKind::kMissing;
  } else if (numbers = ListLength(text); numbers > 0) {
    kind = HasBrackets(text) ? CellKind::kList : CellKind::kBareList;
  }
}

bool IsMissingWord(std::string_view text) {
  return IsOneOf(text, {"na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "\\n"});
}

std::string Lowered(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) letter = std::tolower(static_cast<unsigned char>(letter));
  return lower;
}

bool IsIdName(std::string_view name) { return IsOneOf(name, {"id", "_id", "ids", "point_id"}); }

bool IsVectorName(std::string_view name) {
  return IsOneOf(name, {"vector", "vectors", "vec", "embedding", "embeddings", "emb"});
}

std::size_t Column::Count(CellKind kind) const {
  return std::ranges::count(cells, kind, &Cell::kind);
}

std::size_t Column::filled() const {
  return cells.size() - Count(CellKind::kEmpty) - Count(CellKind::kMissing);
}

bool Column::numeric() const {
  const std::size_t numbers = Count(CellKind::kInteger) + Count(CellKind::kFloat);
  return numbers > 0 && 2 * numbers >= filled();
}

bool Column::distinct() const {
  std::set<std::string_view> seen;
  return std::ranges::all_of(cells,
                             [&](const Cell& cell) { return seen.insert(cell.text).second; });
}

std::string DescribeColumn(std::span<const Column> columns, std::size_t index) {
  const std::string& name = columns[index].name;
  return fmt::format("column {}{}", index + 1, name.empty() ? "" : " (" + Shown(name) + ")");
}

std::string ColumnLabel(std::span<const Column> columns, std::size_t index) {
  return columns[index].name.empty() ? DescribeColumn(columns, index) : Shown(columns[index].name);
}

std::string NamePattern(std::string_view name) {
  std::string pattern;
  for (const char& letter : name) {
    if (!IsDigits({&letter, 1})) {
      pattern += letter;
    } else if (!pattern.ends_with('#')) {
      pattern += '#';
    }
  }
  return NumbersIn(name).empty() ? "" : Lowered(pattern);
}

void SortByNumbers(std::span<const Column> columns, std::span<std::size_t> list) {
  if (list.size() < 2) return;
  const std::string pattern = NamePattern(columns[list.front()].name);
  std::vector<std::pair<std::vector<std::int64_t>, std::size_t>> ranked;
  for (const std::size_t i : list) {
    if (NamePattern(columns[i].name) != pattern) return;
    ranked.emplace_back(NumbersIn(columns[i].name), i);
  }
  if (ranked.front().first.size() != 1 && !AreSortedAsText(columns, list)) return;
  std::sort(ranked.begin(), ranked.end());
  // If numbers repeat, as when two data frames stand side by side, keep the file's order.
  const auto same = [](const auto& a, const auto& b) { return a.first == b.first; };
  if (std::adjacent_find(ranked.begin(), ranked.end(), same) != ranked.end()) return;
  for (std::size_t i = 0; i < list.size(); ++i) list[i] = ranked[i].second;
}

Result<std::vector<std::size_t>> FindColumns(std::span<const Column> columns,
                                             std::string_view list) {
  std::vector<std::size_t> found;
  if (list.empty() || list == "none") return found;
  // Try the whole list as one name first, since a name may have a comma in it.
  if (const auto whole = ColumnNamed(columns, list)) return std::vector{*whole};
  for (const std::string_view item : Split(list, ',')) {
    const std::size_t before = found.size();
    AddColumns(columns, item, found);
    if (found.size() > columns.size()) {
      return Status(Code::kInvalidArgument, "it names a column twice");
    }
    if (found.size() > before) continue;
    return Error(Code::kInvalidArgument, "{} is none of the {} columns, from {} to {}", Shown(item),
                 columns.size(), ColumnLabel(columns, 0), ColumnLabel(columns, columns.size() - 1));
  }
  return found;
}

}  // namespace gorgeous::readers
