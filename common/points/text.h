#pragma once

#include <cstddef>
#include <string>
#include <string_view>

// Helpers for UTF-8 and for quoted strings, which payloads, ids and filters share.
namespace gorgeous::points {

// Returns the length of the longest prefix that is valid UTF-8.
std::size_t Utf8PrefixBytes(std::string_view text);

// Quotes text for an error message, and cuts it after about `max_bytes`. Control characters and
// bytes that are not UTF-8 are escaped.
std::string QuoteText(std::string_view text, std::size_t max_bytes);

// Appends what stands between a string's quotes, with JSON's escapes, \' and \` undone. Returns
// the offset of the first bad escape, or npos.
std::size_t AppendUnescaped(std::string_view escaped, std::string& out);

// The offset of the quote that closes the one at `open`, or npos.
std::size_t FindClosingQuote(std::string_view text, std::size_t open);

}  // namespace gorgeous::points
