#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/point_reader.h"

// Parses numbers and lists of numbers as text files spell them. `decimal` is the decimal mark, '.'
// or ','. Errors name no place: the caller adds that.
namespace gorgeous::readers {

// From this value on, a double cannot hold every whole number.
inline constexpr double kFirstInexact = 1ULL << 53;

// Quotes text for a message, and shortens it if it is long.
std::string Shown(std::string_view text);

bool IsDigits(std::string_view text);

// Parses a 64-bit integer, only if it is spelled as it prints: 007 and +7 give nothing.
std::optional<std::int64_t> PlainInteger(std::string_view text);

// Like PlainInteger, but also takes forms like 7.0 and 1e+05, where the value is too small to have
// been rounded by a float.
std::optional<std::int64_t> ExactInteger(std::string_view text, char decimal);

// Parses a number. NaN and infinity give nothing.
std::optional<double> FiniteNumber(std::string_view text, char decimal);

// Parses a number that has either decimal mark.
std::optional<double> FiniteNumber(std::string_view text);

// Whether all are numbers that only rise or only fall, as wavelengths do.
bool IsAxis(std::span<const std::string_view> texts);

// Whether the number's only point or comma could as well separate thousands, as in 1,234 and 1.234.
bool MayBeGrouped(std::string_view number);

// Respells a number as JSON, keeping its digits. A code such as 007 or +4930 gives nothing.
std::optional<std::string> JsonNumber(std::string_view text, char decimal);

// Appends an element to the point's vector, rounded once, or for kNeighbours an id to its
// neighbours. NaN and infinity are accepted here, so that the later check can name them.
Status AppendElement(std::string_view word, char decimal, Content content, Point& point);

// Appends each item of a list in one cell, as JSON, Python, NumPy, R or PostgreSQL print lists, or
// without brackets.
Status AppendList(std::string_view cell, char decimal, Content content, Point& point);

// The number of items, or 0 if `cell` is no list of numbers.
std::size_t ListLength(std::string_view cell);
bool HasBrackets(std::string_view cell);

}  // namespace gorgeous::readers
