#pragma once

#include <string_view>

namespace gorgeous {

// Kills this process with SIGKILL if the variable GORGEOUS_CRASH_AT holds `name`. Tests use it to
// die between two steps that a timed kill would hardly ever separate.
void CrashPoint(std::string_view name);

}  // namespace gorgeous
