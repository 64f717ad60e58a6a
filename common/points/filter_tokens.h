#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace gorgeous::points {

// One token of a filter's text.
struct Token {
  enum class Kind : std::uint8_t {
    kEnd,
    kFault,  // `value` says what is wrong.
    kSymbol,
    kWord,        // A name or a keyword.
    kQuotedName,  // `value` is the name.
    kParameter,   // `value` is the name.
    kLiteral,     // A number or a string. `value` is it, encoded as in value_key.h.
  };

  // Whether it is that symbol, or that word in any case.
  bool Is(std::string_view lower_case) const;

  Kind kind = Kind::kEnd;
  std::size_t offset = 0;
  std::string_view text;
  std::string value;
};

// The first token of `filter` at or after `offset`.
Token ReadToken(std::string_view filter, std::size_t offset);

// Describes an offset for an error message, as in `line 1, column 6, at "= 3"`. Columns count
// characters.
std::string DescribePlace(std::string_view filter, std::size_t offset);

}  // namespace gorgeous::points
