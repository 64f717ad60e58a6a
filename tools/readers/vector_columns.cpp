#include "tools/readers/vector_columns.h"

#include <algorithm>
#include <cctype>
#include <cmath>
#include <functional>
#include <map>

#include "common/base/strings.h"
#include "tools/readers/numbers.h"

namespace gorgeous::readers {
namespace {

// With fewer rows, a pattern in a column may be chance.
constexpr std::size_t kFewRows = 3;
constexpr std::size_t kManyRows = 8;

template <typename Test>
ColumnList Those(std::span<const Column> columns, const ColumnList& list, Test test) {
  ColumnList passed;
  for (const std::size_t i : list) {
    if (std::invoke(test, columns[i])) passed.push_back(i);
  }
  return passed;
}

std::uint32_t ExpectedDimension(const ReadOptions& options) {
  return options.expected_dimension ? options.expected_dimension() : 0;
}

bool HoldsLists(const Column& column, CellKind kind) {
  return column.Count(kind) > 0 && 2 * column.Count(kind) >= column.filled();
}

bool HoldsFloats(const Column& column) { return column.Count(CellKind::kFloat) > 0; }

std::vector<double> ValuesOf(const Column& column) {
  std::vector<double> values;
  for (const Cell& cell : column.cells) {
    if (!cell.is_number()) continue;
    values.push_back(FiniteNumber(cell.text).value_or(0));
  }
  return values;
}

bool IsWhole(const Column& column) {
  return std::ranges::all_of(ValuesOf(column), [](double x) { return std::trunc(x) == x; });
}

struct Candidate {
  ColumnList columns;
  // 0 for lists that differ in length.
  std::size_t dimension = 0;
};

Candidate ListCandidate(std::span<const Column> columns, std::size_t index) {
  const std::vector<Cell>& cells = columns[index].cells;
  const std::size_t length = cells.empty() ? 0 : cells.front().numbers;
  const bool even = std::ranges::count(cells, length, &Cell::numbers) == std::ssize(cells);
  return {{index}, even ? length : 0};
}

// Returns the columns whose names are sorted numbers like 400, 400.5, 401, which share no pattern.
// Empty if there are none.
ColumnList FractionalAxis(std::span<const Column> columns, const ColumnList& open) {
  ColumnList axis = Those(
      columns, open, [](const Column& column) { return FiniteNumber(column.name).has_value(); });
  std::vector<std::string_view> names;
  for (const std::size_t i : axis) names.push_back(columns[i].name);
  if (AreNameless(columns, axis) || !IsAxis(names)) axis.clear();
  return axis;
}

// Returns each group of numbered columns, like v0, v1, v2.
std::vector<Candidate> NumberedFamilies(std::span<const Column> columns, const ColumnList& open) {
  std::map<std::string, ColumnList> families;
  const ColumnList axis = FractionalAxis(columns, open);
  for (const std::size_t i : open) {
    if (!std::ranges::binary_search(axis, i)) families[NamePattern(columns[i].name)].push_back(i);
  }
  families.erase("");
  std::vector<Candidate> candidates;
  if (axis.size() > 1) candidates.push_back({axis, axis.size()});
  for (auto& [pattern, list] : families) {
    if (list.size() < 2 || Those(columns, list, &Column::numeric).empty()) continue;
    SortByNumbers(columns, list);
    candidates.push_back({list, list.size()});
  }
  return candidates;
}

// Returns the column's name in lower case, with a space for each character that is not a letter.
std::string WordsOf(const Column& column) {
  std::string words = Lowered(column.name);
  for (char& letter : words) {
    const auto byte = static_cast<unsigned char>(letter);
    if (byte < 0x80 && std::isalpha(byte) == 0) letter = ' ';
  }
  return words;
}

// Whether the name includes a word for a vector, as emb_a and titleVector do.
bool MentionsVector(const Column& column) {
  const std::string words = WordsOf(column);
  return words.find("vector") != std::string::npos || words.find("embed") != std::string::npos ||
         std::ranges::any_of(Split(words, ' '), IsVectorName);
}

// Whether the name mentions a vector, or says nothing else, like x, v12 and dim_3.
bool IsNamedLikeVector(const Column& column) {
  const std::string words = WordsOf(column);
  const std::string_view stem = Trim(words);
  return stem.size() <= 1 || stem == "dim" || stem == "feature" || stem == "features" ||
         stem == "values" || MentionsVector(column);
}

// Adds the columns of floats that no candidate has, if they may as well be the vector. A list may
// be mere tags, and numbered columns the lines of an address.
void AddOtherFloats(std::span<const Column> columns, const ColumnList& numbers,
                    std::vector<Candidate>& candidates) {
  std::vector<bool> claimed(columns.size());
  for (const Candidate& one : candidates) {
    for (const std::size_t i : one.columns) claimed[i] = true;
  }
  ColumnList floats = Those(columns, numbers, HoldsFloats);
  std::erase_if(floats, [&](std::size_t i) { return claimed[i]; });
  if (floats.size() < 2) return;
  const bool named = Those(columns, floats, MentionsVector).size() > 1;
  const auto is_rivalled = [&](const Candidate& one) {
    const Column& first = columns[one.columns.front()];
    const bool wins_tie = one.columns.size() > 1 && IsNamedLikeVector(first);
    return floats.size() >= one.dimension + (wins_tie ? 1 : 0) || (named && !MentionsVector(first));
  };
  if (std::ranges::all_of(candidates, is_rivalled)) candidates.push_back({floats, floats.size()});
}

Result<ColumnList> ChooseAmong(std::span<const Column> columns, std::vector<Candidate> candidates,
                               const ReadOptions& options) {
  const auto narrow = [&](const auto& unlikely) {
    if (candidates.size() > 1 && !std::ranges::all_of(candidates, unlikely)) {
      std::erase_if(candidates, unlikely);
    }
  };
  narrow([&](const Candidate& one) { return !IsVectorName(columns[one.columns[0]].name); });
  narrow([](const Candidate& one) { return one.dimension < 2; });
  const std::uint32_t expected = candidates.size() > 1 ? ExpectedDimension(options) : 0;
  narrow([&](const Candidate& one) { return one.dimension != expected; });
  if (candidates.size() == 1) return candidates.front().columns;
  return Error(Code::kInvalidArgument,
               "the vector may start in {} or in {}: name its columns with --vector-columns",
               DescribeColumn(columns, candidates[0].columns[0]),
               DescribeColumn(columns, candidates[1].columns[0]));
}

Status MayNotBelong(std::span<const Column> columns, std::size_t index) {
  return Error(Code::kInvalidArgument,
               "{} may or may not belong to the vector: name the vector's columns with "
               "--vector-columns FIRST:LAST",
               DescribeColumn(columns, index));
}

// Where no name helps, the vector is all the numbers, if they are alike and side by side.
Result<ColumnList> PlainNumbers(std::span<const Column> columns, const ColumnList& open,
                                const ReadOptions& options) {
  ColumnList numbers = Those(columns, open, [](const Column& column) {
    return column.numeric() || (column.filled() == 0 && column.Count(CellKind::kMissing) > 0);
  });
  if (numbers.empty()) {
    return Status(Code::kInvalidArgument,
                  "no column holds a vector: if the file has one, give --vector-columns or "
                  "--delimiter");
  }
  ColumnList letters = Those(columns, numbers, [](const Column& column) {
    return column.name.size() == 1 && !IsDigits(column.name);
  });
  if (letters.size() > 1) {
    // Single letters name a vector if they are consecutive, as x, y, z are and x, y, n are not.
    std::string names;
    for (const std::size_t i : letters) names += Lowered(columns[i].name);
    const char least = *std::ranges::min_element(names);
    const char most = *std::ranges::max_element(names);
    const bool adjoin = most - least + 1 == std::ssize(names);
    std::vector<Candidate> candidates = {{letters, letters.size()}};
    AddOtherFloats(columns, numbers, candidates);
    ASSIGN_OR_RETURN(ColumnList chosen, ChooseAmong(columns, std::move(candidates), options));
    if (adjoin || ExpectedDimension(options) == chosen.size()) return chosen;
    return MayNotBelong(columns, letters[names.find(least)]);
  }

  std::optional<std::size_t> suspect;
  for (std::size_t i = 1; i < numbers.size() && !suspect; ++i) {
    if (numbers[i] != numbers[i - 1] + 1) suspect = i == 1 ? numbers[0] : numbers[i];
  }
  const ColumnList integers = Those(columns, numbers, std::not_fn(HoldsFloats));
  if (!AreNameless(columns, numbers)) {
    // Named columns of whole numbers are more often years, counts or labels.
    if (!integers.empty()) suspect = integers.front();
    if (numbers.size() == 1) suspect = numbers.front();
  } else if (const ColumnList whole = Those(columns, numbers, IsWhole);
             columns[numbers[0]].cells.size() >= kManyRows && options.payload_columns.empty() &&
             !whole.empty() && 2 * whole.size() < numbers.size() && whole.size() <= 2) {
    // A column of whole numbers beside fractions may be a label. The file's first column is left to
    // the guess about ids.
    if (whole.back() == numbers.back()) suspect = numbers.back();
    if (whole.front() == numbers.front() && numbers.front() > 0) suspect = numbers.front();
  }
  if (suspect && ExpectedDimension(options) != numbers.size())
    return MayNotBelong(columns, *suspect);
  SortByNumbers(columns, numbers);
  return numbers;
}

// Whether the first column looks like ids among other whole numbers, by its order or its size.
bool StandsOut(std::span<const Column> columns, const ColumnList& numbers) {
  constexpr double kSizeRatio = 16;
  constexpr double kLargestByte = 255;
  const std::vector<double> values = ValuesOf(columns[numbers.front()]);
  if (values.empty()) return false;
  if (std::ranges::is_sorted(values)) {
    const bool counts = values.back() - values.front() == static_cast<double>(values.size() - 1);
    if (values.size() >= (counts ? kFewRows : kManyRows)) return true;
  }
  double largest = 0;
  for (const std::size_t i : std::span(numbers).subspan(1)) {
    for (const double value : ValuesOf(columns[i])) largest = std::max(largest, std::abs(value));
  }
  return std::ranges::max(values) > std::max(kSizeRatio * largest, kLargestByte);
}

}  // namespace

bool AreNameless(std::span<const Column> columns, const ColumnList& list) {
  return std::ranges::all_of(
      list, [&](std::size_t i) { return columns[i].name.empty() || IsDigits(columns[i].name); });
}

Result<ColumnList> GuessVectorColumns(std::span<const Column> columns, const ColumnList& open,
                                      const ReadOptions& options) {
  std::vector<Candidate> candidates;
  const ColumnList numbers = Those(columns, open, &Column::numeric);
  if (!AreNameless(columns, open)) candidates = NumberedFamilies(columns, open);
  for (const std::size_t i : open) {
    const bool named =
        IsVectorName(columns[i].name) && (!columns[i].numeric() || numbers.size() == 1);
    if (named || HoldsLists(columns[i], CellKind::kList)) {
      candidates.push_back(ListCandidate(columns, i));
    }
  }
  const bool certain = !candidates.empty();
  for (const std::size_t i : open) {
    if (certain || !HoldsLists(columns[i], CellKind::kBareList)) continue;
    // Without brackets, a short list may as well be a date or a telephone number.
    const Candidate list = ListCandidate(columns, i);
    if (numbers.size() < 2 || list.dimension > std::max<std::size_t>(numbers.size(), 3)) {
      candidates.push_back(list);
    }
  }
  if (candidates.empty()) return PlainNumbers(columns, open, options);
  AddOtherFloats(columns, numbers, candidates);
  return ChooseAmong(columns, std::move(candidates), options);
}

Status CheckMeantAsVector(std::span<const Column> columns, const ColumnList& guess) {
  // Lists and numbered columns in a payload are seldom so long.
  constexpr std::size_t kLongVector = 16;
  const Column& first = columns[guess.front()];
  const bool is_long = guess.size() == 1
                           ? ListCandidate(columns, guess.front()).dimension >= kLongVector
                           : guess.size() >= kLongVector && !NamePattern(first.name).empty();
  if (is_long || Those(columns, guess, IsNamedLikeVector).size() == guess.size()) return {};
  return MayNotBelong(columns, Those(columns, guess, std::not_fn(IsNamedLikeVector)).front());
}

Result<bool> FirstHoldsIds(std::span<const Column> columns, const ColumnList& open, bool needs_ids,
                           const ReadOptions& options) {
  const Column& first = columns[open.front()];
  if (first.filled() == 0 || HoldsLists(first, CellKind::kList) ||
      HoldsLists(first, CellKind::kBareList)) {
    return false;
  }
  const Status ambiguous =
      Error(Code::kInvalidArgument,
            "{0} may or may not hold ids: give --id-column {1}, or --id-column none",
            DescribeColumn(columns, open.front()),
            first.name.empty() ? std::to_string(open.front() + 1) : first.name);
  const ColumnList rest(open.begin() + 1, open.end());
  const ColumnList others = Those(columns, rest, &Column::numeric);
  const bool beside_list = !Those(columns, rest, [](const Column& column) {
                              return HoldsLists(column, CellKind::kList);
                            }).empty();
  const bool is_text = !first.numeric() || first.Count(CellKind::kCode) > 0;
  if (!is_text && !IsWhole(first)) return false;
  if (is_text || others.empty() || beside_list || !options.vector_columns.empty()) {
    if (rest.empty() && options.vector_columns.empty()) return false;
    return first.distinct() || needs_ids ? Result<bool>(true) : ambiguous;
  }

  // The first column holds whole numbers, so it may be ids or the vector's first element.
  ColumnList numbers = others;
  numbers.insert(numbers.begin(), open.front());
  const std::size_t rows = first.cells.size();
  const bool spelled_apart =
      !HoldsFloats(first) && Those(columns, others, HoldsFloats).size() == others.size();
  const bool valued_apart = rows >= kFewRows && Those(columns, others, IsWhole).empty();
  const bool text_follows = others.front() != open.front() + 1;
  const bool suspect = first.distinct()
                           ? spelled_apart || valued_apart || StandsOut(columns, numbers)
                           : valued_apart && rows >= kManyRows;
  if (!suspect && !needs_ids && !text_follows) return false;
  const std::uint32_t expected = ExpectedDimension(options);
  if (expected == numbers.size() && !text_follows) return false;
  if (!first.distinct() && !needs_ids) return ambiguous;
  const bool sure =
      expected == others.size() || text_follows || (spelled_apart && rows >= kFewRows);
  return sure ? Result<bool>(true) : ambiguous;
}

}  // namespace gorgeous::readers
