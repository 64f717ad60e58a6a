#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace gorgeous::points {

// How many of the first bytes are UTF-8: all, unless there is a fault.
std::size_t Utf8PrefixBytes(std::string_view text);

// For messages: in double quotes, and cut after about `max_bytes`. Control characters and bytes
// that are not UTF-8 are escaped.
std::string QuoteText(std::string_view text, std::size_t max_bytes);

// Appends what stands between a string's quotes, with JSON's escapes, \' and \` undone. Returns
// the offset of the first bad escape, or npos.
std::size_t AppendUnescaped(std::string_view escaped, std::string& out);

// The offset of the quote that closes the one at `open`, or npos.
std::size_t FindClosingQuote(std::string_view text, std::size_t open);

}  // namespace gorgeous::points
