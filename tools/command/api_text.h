#pragma once

#include <algorithm>
#include <string>

#include "common/base/byte_size.h"
#include "thrift/api_json.h"

namespace gorgeous::command {

// Thrift has no unsigned numbers.
inline std::string SizeText(std::int64_t bytes) {
  return FormatByteSize(std::max<std::int64_t>(bytes, 0));
}

}  // namespace gorgeous::command
