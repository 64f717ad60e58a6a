#pragma once

#include <string>
#include <string_view>

namespace gorgeous::local {

// Returns the contents of a file of at most 1 MiB, or "" if it cannot be read.
std::string ReadTextOrEmpty(const std::string& path);

// What follows `key` on the first line that starts with it, without leading blanks, or "".
std::string ValueAfter(std::string_view text, std::string_view key);

}  // namespace gorgeous::local
