#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/point_reader.h"

// Numbers and lists of numbers, as text files spell them. `decimal` is '.' or ','. Errors name no
// place.
namespace gorgeous::readers {

// From here on a double skips whole numbers.
inline constexpr double kFirstInexact = 1ULL << 53;

// For messages: quoted, and cut short.
std::string Shown(std::string_view text);

bool IsDigits(std::string_view text);

// A 64-bit integer that is spelled as it prints, unlike 007 and +7.
std::optional<std::int64_t> PlainInteger(std::string_view text);

// The same, or one like 7.0 and 1e+05 that cannot have been rounded on its way through a float.
std::optional<std::int64_t> ExactInteger(std::string_view text, char decimal);

// NaN and infinity are no numbers here.
std::optional<double> FiniteNumber(std::string_view text, char decimal);

// With whichever decimal mark it has.
std::optional<double> FiniteNumber(std::string_view text);

// Whether all are numbers that only rise or only fall, as wavelengths do.
bool IsAxis(std::span<const std::string_view> texts);

// Whether its one mark could as well separate thousands, as in 1,234 and 1.234.
bool MayBeGrouped(std::string_view number);

// Respells a number as JSON, keeping its digits. Nothing for a code such as 007 or +4930.
std::optional<std::string> JsonNumber(std::string_view text, char decimal);

// Adds an element to the point's vector, rounded once, or an id to its neighbours. NaN and
// infinity are read, so that their refusal can name them.
Status AppendElement(std::string_view word, char decimal, Content content, Point& point);

// The same for a list in one cell, as JSON, Python, NumPy, R or PostgreSQL print it, or bare.
Status AppendList(std::string_view cell, char decimal, Content content, Point& point);

// The number of items, or 0 if `cell` is no list of numbers.
std::size_t ListLength(std::string_view cell);
bool HasBrackets(std::string_view cell);

}  // namespace gorgeous::readers
