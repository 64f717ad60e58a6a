#include "tools/readers/numbers.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <functional>
#include <vector>

#include "common/base/strings.h"
#include "common/points/text.h"
#include "common/vector/space.h"

namespace gorgeous::readers {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;
constexpr std::size_t kMaxShownBytes = 40;
// From this value on, spreadsheets save a whole number as they show it, with few digits.
constexpr double kFirstShortened = 1e11;

template <typename Number>
std::errc ParseAll(std::string_view word, char decimal, Number& number) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  std::string respelled;
  if (decimal == ',') {
    if (word.find('.') != kNowhere) return std::errc::invalid_argument;
    respelled = word;
    std::replace(respelled.begin(), respelled.end(), ',', '.');
    word = respelled;
  }
  const char* const end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(word.data(), end, number);
  return stop == end ? error : std::errc::invalid_argument;
}

// Removes the thousands separators from 1,234,567, 1.234.567 or 1 234 567. Other text is unchanged.
std::string Ungrouped(std::string_view whole, char decimal) {
  for (const std::string_view mark : {decimal == '.' ? "," : ".", " ", "\u00A0", "\u202F", "'"}) {
    const std::size_t first = whole.find(mark);
    if (first == 0 || first > 3) continue;
    std::string digits(whole.substr(0, first));
    std::string_view rest = whole.substr(first);
    for (; rest.starts_with(mark) && rest.size() >= mark.size() + 3;
         rest.remove_prefix(mark.size() + 3)) {
      digits += rest.substr(mark.size(), 3);
    }
    if (rest.empty()) return digits;
  }
  return std::string(whole);
}

// What is inside [...], [[...]], (...), {...}, c(...) or array([...], dtype=float32).
std::optional<std::string_view> InsideBrackets(std::string_view cell) {
  for (const std::string_view call : {"array(", "np.array(", "tensor("}) {
    if (!cell.starts_with(call) || !cell.ends_with(')')) continue;
    cell = cell.substr(0, cell.rfind(']') + 1);
    cell.remove_prefix(std::min(call.size(), cell.size()));
  }
  if (cell.starts_with("c(")) cell.remove_prefix(1);
  if (cell.starts_with("[[") && cell.ends_with("]]")) cell = cell.substr(1, cell.size() - 2);
  for (const std::string_view pair : {"[]", "()", "{}"}) {
    if (cell.starts_with(pair[0]) && cell.ends_with(pair[1])) {
      return Trim(cell.substr(1, cell.size() - 2));
    }
  }
  return std::nullopt;
}

struct ListItems {
  std::vector<std::string_view> words;
  char decimal = '.';
  // Set for a list such as [0,5, 1,5], which may be two numbers or four.
  bool ambiguous = false;
};

// Splits a list into its items. It stops a little past the largest dimension, to bound memory.
std::vector<std::string_view> SplitItems(std::string_view list, std::string_view separator) {
  std::vector<std::string_view> words;
  while (!list.empty() && words.size() <= kMaxDimension) {
    const std::size_t end = separator.empty() ? list.find_first_of(" \t\n") : list.find(separator);
    std::string_view word = Trim(list.substr(0, end));
    // NumPy 2 prints the items of a list as np.float32(0.5).
    if (word.starts_with("np.") && word.ends_with(')') && word.find('(') != kNowhere) {
      word.remove_prefix(word.find('(') + 1);
      word.remove_suffix(1);
    }
    words.push_back(word);
    list = end == kNowhere ? std::string_view() : Trim(list.substr(end + separator.size()));
  }
  return words;
}

ListItems ItemsOf(std::string_view cell) {
  cell = Trim(cell);
  const std::string_view list = InsideBrackets(cell).value_or(cell);
  const auto has = [&](std::string_view part) { return list.find(part) != kNowhere; };
  const char decimal = has(",") && !has(".") ? ',' : '.';
  if (has(";")) return {SplitItems(list, ";"), decimal};
  if (!has(",")) return {SplitItems(list, "")};
  if (decimal == ',' && has(", ")) {
    std::vector<std::string_view> words = SplitItems(list, ", ");
    const auto has_comma = [](std::string_view word) { return word.find(',') != kNowhere; };
    const bool mixed = std::ranges::any_of(words, has_comma);
    return {std::move(words), decimal, mixed};
  }
  if (decimal == ',' && has(" ")) return {SplitItems(list, ""), decimal};
  return {SplitItems(list, ",")};
}

// Respells a number that has thousands separators, a typographic minus or the other decimal mark.
// Returns nothing if it can be read in more than one way.
std::optional<std::string> Respelled(std::string_view word, char decimal) {
  constexpr std::string_view kMinus = "\u2212";
  std::string text(word);
  if (word.starts_with(kMinus)) text.replace(0, kMinus.size(), "-");
  std::optional<std::string> json = JsonNumber(text, decimal);
  return json || MayBeGrouped(text) ? json : JsonNumber(text, decimal == '.' ? ',' : '.');
}

Status NotANumber(std::string_view word, char decimal) {
  if (word.empty()) return {Code::kInvalidArgument, "expected a number, but found nothing"};
  if (word == "...") {
    return {Code::kInvalidArgument,
            "the list was printed with \"...\" for most of its values: save lists, as "
            "array.tolist() gives them"};
  }
  const char other = decimal == '.' ? ',' : '.';
  return Error(Code::kInvalidArgument, "expected a number, but found {}{}", Shown(word),
               FiniteNumber(word, other) ? fmt::format(": does it need --decimal {}?", other) : "");
}

}  // namespace

std::string Shown(std::string_view text) { return points::QuoteText(text, kMaxShownBytes); }

bool IsDigits(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](char c) { return c >= '0' && c <= '9'; });
}

std::optional<std::int64_t> PlainInteger(std::string_view text) {
  std::int64_t number = 0;
  if (ParseAll(text, '.', number) != std::errc()) return std::nullopt;
  return std::to_string(number) == text ? std::optional(number) : std::nullopt;
}

std::optional<std::int64_t> ExactInteger(std::string_view text, char decimal) {
  if (const auto plain = PlainInteger(text)) return plain;
  const std::size_t exponent = text.find_first_of("eE");
  // An exponent needs its plus sign, since 12e3 may be a piece of a hash.
  const bool is_float = exponent == kNowhere ? text.find(decimal) != kNowhere
                                             : text.substr(exponent + 1).starts_with('+');
  const std::optional<double> number = FiniteNumber(text, decimal);
  if (!is_float || !number || !JsonNumber(text, decimal) || std::trunc(*number) != *number ||
      std::abs(*number) >= kFirstInexact) {
    return std::nullopt;
  }
  const auto whole = static_cast<std::int64_t>(*number);
  const bool all_digits = std::min(exponent, text.size()) > std::to_string(whole).size();
  return all_digits || std::abs(*number) < kFirstShortened ? std::optional(whole) : std::nullopt;
}

std::optional<double> FiniteNumber(std::string_view text, char decimal) {
  double number = 0;
  const bool finite = ParseAll(text, decimal, number) == std::errc() && std::isfinite(number);
  return finite ? std::optional(number) : std::nullopt;
}

std::optional<double> FiniteNumber(std::string_view text) {
  return FiniteNumber(text, text.find(',') == kNowhere ? '.' : ',');
}

bool IsAxis(std::span<const std::string_view> texts) {
  std::vector<double> steps;
  for (const std::string_view text : texts) {
    const std::optional<double> step = FiniteNumber(text);
    if (!step) return false;
    steps.push_back(*step);
  }
  return std::ranges::adjacent_find(steps, std::greater_equal()) == steps.end() ||
         std::ranges::adjacent_find(steps, std::less_equal()) == steps.end();
}

bool MayBeGrouped(std::string_view number) {
  if (number.starts_with('-')) number.remove_prefix(1);
  const std::size_t mark = number.find_first_of(".,");
  return mark <= 3 && number.size() == mark + 4 && !number.starts_with('0') &&
         IsDigits(number.substr(0, mark)) && IsDigits(number.substr(mark + 1));
}

std::optional<std::string> JsonNumber(std::string_view text, char decimal) {
  std::string json = text.starts_with('-') ? "-" : "";
  text.remove_prefix(json.size());
  const std::string_view exponent = text.substr(std::min(text.find_first_of("eE"), text.size()));
  text.remove_suffix(exponent.size());
  std::string whole(text);
  std::string_view fraction;
  if (const std::size_t mark = text.find(decimal); mark != kNowhere) {
    whole = mark == 0 ? "0" : Ungrouped(text.substr(0, mark), decimal);
    fraction = text.substr(mark + 1);
    if (!IsDigits(fraction)) return std::nullopt;
  }
  if (!IsDigits(whole) || (whole.size() > 1 && whole.front() == '0')) return std::nullopt;
  json.append(whole).append(fraction.empty() ? "" : ".").append(fraction).append(exponent);
  // Whole numbers of any length keep their digits.
  return exponent.empty() || FiniteNumber(json, '.') ? std::optional(json) : std::nullopt;
}

Status AppendElement(std::string_view word, char decimal, Content content, Point& point) {
  if (point.elements() == kMaxDimension) {
    return Error(Code::kLimitExceeded, "the vector is past the limit of {} values", kMaxDimension);
  }
  if (content == Content::kNeighbours) {
    const std::optional<std::int64_t> id = ExactInteger(word, decimal);
    if (!id) return Error(Code::kInvalidArgument, "expected an id, but found {}", Shown(word));
    point.neighbours.push_back(*id);
    return {};
  }
  float value = 0;
  const std::errc error = ParseAll(word, decimal, value);
  if (error == std::errc::result_out_of_range) {
    long double wide = 0;
    if (ParseAll(word, decimal, wide) != std::errc() || std::abs(wide) >= 1) {
      return Error(Code::kInvalidArgument, "this number is past the limit of ±{}", kMaxMagnitude);
    }
    value = static_cast<float>(wide);
  } else if (error != std::errc()) {
    const std::optional<std::string> respelled = Respelled(word, decimal);
    return respelled ? AppendElement(*respelled, '.', content, point) : NotANumber(word, decimal);
  }
  point.vector.push_back(value);
  return {};
}

Status AppendList(std::string_view cell, char decimal, Content content, Point& point) {
  const ListItems items = ItemsOf(cell);
  if (items.words.empty()) return {Code::kInvalidArgument, "the vector is missing"};
  if (items.ambiguous && decimal != ',') {
    return {Code::kInvalidArgument,
            "only some commas in the list have a space after them: if the others are decimal "
            "commas, give --decimal ,"};
  }
  for (const std::string_view word : items.words) {
    RETURN_IF_ERROR(AppendElement(word, items.decimal, content, point));
  }
  return {};
}

std::size_t ListLength(std::string_view cell) {
  const ListItems items = ItemsOf(cell);
  const auto fits = [&](std::string_view word) {
    float value = 0;
    return word == "..." || ParseAll(word, items.decimal, value) != std::errc::invalid_argument;
  };
  const bool is_list = items.words.size() > 1 || HasBrackets(cell);
  return is_list && std::ranges::all_of(items.words, fits) ? items.words.size() : 0;
}

bool HasBrackets(std::string_view cell) { return InsideBrackets(Trim(cell)).has_value(); }

}  // namespace gorgeous::readers
