#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// Formats and prints text for people.
namespace gorgeous::output {

// Writes control characters as \xNN, so that no name or message can steer a terminal.
std::string Printable(std::string_view text);

// At most `max_bytes` of UTF-8, cut between characters and ending in "..." if there was more.
std::string Shortened(std::string_view text, std::size_t max_bytes);

// Groups the digits: "1,234,567".
std::string Grouped(std::int64_t number);

// Adds the noun, in the plural where it needs one: "1 shard", "2,048 shards".
std::string Counted(std::int64_t number, std::string_view noun);

// Rounds to fitting units: "0.4 s", "3 min 20 s", "2 h 5 min".
std::string FormatDuration(double seconds);

// Prints a line of results to stdout, unchanged.
void PrintLine(std::string_view line);

// Prints a line for the person watching to stderr, with control characters escaped.
void PrintNote(std::string_view line);

}  // namespace gorgeous::output
