#pragma once

#include <string_view>
#include <vector>

namespace gorgeous {

std::string_view Trim(std::string_view text);

// Items come without the blanks around them. Empty ones are kept.
std::vector<std::string_view> Split(std::string_view text, char separator);

// The lines of a file that a person wrote, trimmed, without a byte-order mark.
std::vector<std::string_view> SplitLines(std::string_view text);

}  // namespace gorgeous
