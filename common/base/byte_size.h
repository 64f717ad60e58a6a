#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous {

// Reads "4096", "512MiB", "1.5GB" or "2g". KB, MB, GB and TB are powers of 1,000; KiB and a bare
// K, and so on, are powers of 1,024.
Result<std::uint64_t> ParseByteSize(std::string_view text);

// Formats a size for people, such as "87.9 MiB".
std::string FormatByteSize(std::uint64_t bytes);

}  // namespace gorgeous
