#pragma once

#include <string_view>

namespace gorgeous {

// The release's version, such as "1.2.3".
std::string_view Version();

}  // namespace gorgeous
