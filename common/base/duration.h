#pragma once

#include <chrono>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous {

// Reads "500ms", "30s", "5m" or a number of seconds, from 1 ms to `most`.
Result<std::chrono::milliseconds> ParseDuration(std::string_view text, std::chrono::minutes most);

}  // namespace gorgeous
