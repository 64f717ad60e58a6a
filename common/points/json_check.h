#pragma once

#include <cstddef>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous::points {

// Refuses all but one strict JSON object within the limits, with no key twice in any object.
// A message starts with a verb, as in "is not a JSON object", for the caller to give a subject.
Status CheckJsonObject(std::string_view json, std::size_t max_bytes, std::size_t max_depth);

}  // namespace gorgeous::points
