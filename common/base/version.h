#pragma once

#include <string_view>

namespace gorgeous {

// "1.2.3".
std::string_view Version();

}  // namespace gorgeous
