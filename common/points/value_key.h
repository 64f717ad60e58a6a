#pragma once

#include <string>
#include <string_view>

// Filters handle a JSON value as a key: a byte for its type, then bytes that sort as the values of
// that type do. Equal values have equal keys, so every test is a set of ranges of keys.
namespace gorgeous::points {

// An object or an empty array. It equals nothing, and only shows that its field exists.
inline constexpr char kOpaqueTag = 1;
inline constexpr char kNullTag = 2;
inline constexpr char kFalseTag = 3;
inline constexpr char kTrueTag = 4;
inline constexpr char kNumberTag = 5;
inline constexpr char kStringTag = 6;  // Followed by the string, unescaped.

// Sets `key` to the key of the number in `text`. Integers of 64 bits, signed or not, are exact, and
// any other number is the nearest double. Returns false if `text` is not a number, or too large for
// a double.
bool SetNumberKey(std::string_view text, std::string& key);

}  // namespace gorgeous::points
