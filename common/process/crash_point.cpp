#include "common/process/crash_point.h"

#include <csignal>
#include <cstdlib>

#include "common/process/log.h"

namespace gorgeous {

void CrashPoint(std::string_view name) {
  static const char* const chosen = std::getenv("GORGEOUS_CRASH_AT");
  if (chosen == nullptr || name != chosen) return;
  LogWarning("crashing at {}, as GORGEOUS_CRASH_AT asks", name);
  raise(SIGKILL);
}

}  // namespace gorgeous
