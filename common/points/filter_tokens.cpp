#include "common/points/filter_tokens.h"

#include <fmt/core.h>

#include <algorithm>

#include "common/points/json_cursor.h"
#include "common/points/text.h"
#include "common/points/value_key.h"

namespace gorgeous::points {
namespace {

struct Spelling {
  std::string_view text;
  std::string_view fault;  // Empty for a symbol of the language.
};

// The symbols, and common mistakes for them. The first entry that matches is taken.
constexpr Spelling kSpellings[] = {
    {","},
    {"("},
    {")"},
    {"["},
    {"]"},
    {"."},
    {"===", "write == to test for equality"},
    {"!==", "write != to test for inequality"},
    {"<>", "write != to test for inequality"},
    {"=>", "write >= for \"at least\""},
    {"=<", "write <= for \"at most\""},
    {"=="},
    {"!="},
    {"<="},
    {">="},
    {"<"},
    {">"},
    {"=", "write == to test for equality"},
    {"&", "write \"and\" to join tests"},
    {"|", "write \"or\" to join tests"},
    {"!", "write \"not\" to negate a test"},
    {"{", "a filter is an expression such as year >= 2020, and holds no JSON objects"},
};

bool IsDigit(char c) { return c >= '0' && c <= '9'; }
char ToLower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }
bool IsWordCharacter(char c) {
  return IsDigit(c) || c == '_' || (ToLower(c) >= 'a' && ToLower(c) <= 'z');
}

Token FaultToken(std::size_t offset, std::string_view fault) {
  return {.kind = Token::Kind::kFault, .offset = offset, .value = std::string(fault)};
}

std::string_view WordAt(std::string_view filter, std::size_t offset) {
  return {filter.begin() + offset,
          std::find_if_not(filter.begin() + offset, filter.end(), IsWordCharacter)};
}

Token ReadQuoted(std::string_view filter, std::size_t offset) {
  const std::size_t close = FindClosingQuote(filter, offset);
  if (close == std::string_view::npos) return FaultToken(offset, "this quote is never closed");
  const bool name = filter[offset] == '`';
  Token token{name ? Token::Kind::kQuotedName : Token::Kind::kLiteral, offset,
              filter.substr(offset, close + 1 - offset)};
  if (!name) token.value = kStringTag;
  const std::size_t bad = AppendUnescaped(token.text.substr(1, token.text.size() - 2), token.value);
  if (bad == std::string_view::npos) return token;
  return FaultToken(offset + 1 + bad, R"(this is not one of JSON's escapes; a backslash is \\)");
}

// Takes letters too, so that 12abc and 2020-01-31 are each one fault.
Token ReadNumber(std::string_view filter, std::size_t offset) {
  const auto belongs = [](char c) {
    return IsWordCharacter(c) || c == '.' || c == '-' || c == '+';
  };
  Token token{
      Token::Kind::kLiteral,
      offset,
      {filter.begin() + offset, std::find_if_not(filter.begin() + offset, filter.end(), belongs)}};
  if (SetNumberKey(token.text, token.value)) return token;
  return FaultToken(offset,
                    "this is not a number that a double can hold; text goes in quotes, and an "
                    "unusual field name in `backticks`");
}

Token ReadParameter(std::string_view filter, std::size_t offset) {
  const std::string_view name = WordAt(filter, offset + 1);
  if (name.empty()) return FaultToken(offset, "expected a parameter's name after $");
  return {Token::Kind::kParameter, offset, filter.substr(offset, name.size() + 1),
          std::string(name)};
}

Token ReadSymbol(std::string_view filter, std::size_t offset) {
  for (const auto& [text, fault] : kSpellings) {
    if (!filter.substr(offset).starts_with(text)) continue;
    return fault.empty() ? Token{Token::Kind::kSymbol, offset, text} : FaultToken(offset, fault);
  }
  return FaultToken(
      offset,
      "unexpected character; text goes in quotes, and an unusual field name in `backticks`");
}

}  // namespace

bool Token::Is(std::string_view lower_case) const {
  return (kind == Kind::kSymbol || kind == Kind::kWord) &&
         std::ranges::equal(text, lower_case, {}, ToLower);
}

Token ReadToken(std::string_view filter, std::size_t offset) {
  while (offset < filter.size() && IsJsonBlank(filter[offset])) ++offset;
  if (offset == filter.size()) return {Token::Kind::kEnd, offset};
  const char first = filter[offset];
  if (first == '"' || first == '\'' || first == '`') return ReadQuoted(filter, offset);
  if (first == '$') return ReadParameter(filter, offset);
  if (first == '-' || IsDigit(first)) return ReadNumber(filter, offset);
  if (IsWordCharacter(first)) return {Token::Kind::kWord, offset, WordAt(filter, offset)};
  return ReadSymbol(filter, offset);
}

std::string DescribePlace(std::string_view filter, std::size_t offset) {
  constexpr std::size_t kExcerptBytes = 24;
  const std::string_view before = filter.substr(0, offset);
  const std::string_view line = before.substr(before.rfind('\n') + 1);
  const auto starts_character = [](char c) { return (c & 0xC0) != 0x80; };
  return fmt::format(
      "line {}, column {}, at {}", 1 + std::ranges::count(before, '\n'),
      1 + std::ranges::count_if(line, starts_character),
      offset == filter.size() ? "the end" : QuoteText(filter.substr(offset), kExcerptBytes));
}

}  // namespace gorgeous::points
