#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "tests/tools/read_bytes.h"

namespace gorgeous::test {

struct Reading {
  // A line a point, like `7 [0.5 2] {"year":1815}`, with quotes around an id that is text. After a
  // failure, its message alone.
  std::string points;
  Status status;
  readers::FileNotes notes;
};

Reading ReadPoints(const MemoryFile& file, readers::Content content = readers::Content::kPoints);

std::string Gzip(std::string bytes);
// Converts UTF-8 text to `encoding`.
std::string Encode(std::string text, const char* encoding);
std::string ReplaceAll(std::string text, std::string_view old_part, std::string_view new_part);
std::string Repeat(std::string_view text, std::size_t times);

// Copies of a text file that differ in encoding, line ends, packing or name. Its letters must be
// in Windows-1252.
struct Saving {
  std::string way;
  std::string name;
  std::string bytes;
};
std::vector<Saving> WaysOfSaving(const std::string& extension, const std::string& text);

}  // namespace gorgeous::test
