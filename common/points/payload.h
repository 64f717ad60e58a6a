#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous {

inline constexpr std::size_t kMaxPayloadBytes = 65536;
inline constexpr std::size_t kMaxPayloadDepth = 32;

// The form in which a payload is stored: as written, less the white space between tokens, so it
// is one line and its numbers keep every digit. "" stands for no payload, and stays so. Refuses
// all but a JSON object within the limits, with a message that starts with "its payload".
Result<std::string> CompactPayload(std::string_view json);

}  // namespace gorgeous
