#include "coordinator/runtime/environment.h"

#include "common/process/random_id.h"
#include "coordinator/runtime/boot_clock.h"

namespace gorgeous::coordinator {

Environment& Environment::System() {
  static Environment system;
  return system;
}

Clock::time_point Environment::Now() const { return Clock::now(); }
Clock::duration Environment::SinceBoot() const { return BootClock::now().time_since_epoch(); }
std::int64_t Environment::UnixTimeMs() const { return gorgeous::UnixTimeMs(); }
std::int64_t Environment::RandomId() { return gorgeous::RandomId(); }

}  // namespace gorgeous::coordinator
