#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace gorgeous::output {

// Writes control characters as \xNN, so that no name or message can steer a terminal.
std::string Printable(std::string_view text);

// At most `max_bytes` of UTF-8, cut between characters and ending in "..." if there was more.
std::string Shortened(std::string_view text, std::size_t max_bytes);

// "1,234,567".
std::string Grouped(std::int64_t number);

// "1 shard", "2,048 shards".
std::string Counted(std::int64_t number, std::string_view noun);

// "0.4 s", "3 min 20 s", "2 h 5 min".
std::string FormatDuration(double seconds);

// A line of results, on stdout, as it is.
void PrintLine(std::string_view line);

// A line for the person watching, on stderr, made printable.
void PrintNote(std::string_view line);

}  // namespace gorgeous::output
