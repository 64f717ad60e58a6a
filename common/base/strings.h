#pragma once

#include <string_view>
#include <vector>

namespace gorgeous {

std::string_view Trim(std::string_view text);

// Splits at each separator, and trims each item. Empty items are kept.
std::vector<std::string_view> Split(std::string_view text, char separator);

// Splits a file that a person wrote into trimmed lines, and drops its byte-order mark.
std::vector<std::string_view> SplitLines(std::string_view text);

}  // namespace gorgeous
