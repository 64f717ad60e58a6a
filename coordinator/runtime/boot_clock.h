#pragma once

#include <chrono>
#include <ctime>

namespace gorgeous::coordinator {

// CLOCK_BOOTTIME. Unlike the steady clock it runs on while the machine is suspended, as etcd's does
// on another machine.
struct BootClock {
  // NOLINTBEGIN(readability-identifier-naming): the standard library sets these names.
  using duration = std::chrono::nanoseconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<BootClock>;
  static constexpr bool is_steady = true;

  static time_point now() {
    timespec time{};
    clock_gettime(CLOCK_BOOTTIME, &time);
    return time_point(std::chrono::seconds(time.tv_sec) + duration(time.tv_nsec));
  }
  // NOLINTEND(readability-identifier-naming)
};

}  // namespace gorgeous::coordinator
