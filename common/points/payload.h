#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous {

inline constexpr std::size_t kMaxPayloadBytes = 65536;
inline constexpr std::size_t kMaxPayloadDepth = 32;

// Checks a payload and returns the form in which it is stored: as written, without the white space
// between tokens, so that it is one line and its numbers keep every digit. "" stands for no
// payload, and is returned as it is. Anything but a JSON object within the limits is refused, with
// a message that starts with "its payload".
Result<std::string> CompactPayload(std::string_view json);

}  // namespace gorgeous
