#pragma once

#include <algorithm>
#include <cctype>
#include <string>

#include "common/base/byte_size.h"

namespace gorgeous::command {

// The name of a generated enum's value in lower case, such as "cosine"; its number if it is from a
// later version.
template <typename Enum>
std::string NameOf(const Enum& value) {
  std::string name = to_string(value);
  for (char& letter : name) letter = std::tolower(static_cast<unsigned char>(letter));
  return name;
}

// Thrift has no unsigned numbers.
inline std::string SizeText(std::int64_t bytes) {
  return FormatByteSize(std::max<std::int64_t>(bytes, 0));
}

}  // namespace gorgeous::command
