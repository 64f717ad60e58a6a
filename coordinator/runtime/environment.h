#pragma once

#include <cstdint>

#include "common/base/clock.h"

namespace gorgeous::coordinator {

// The coordinator's clocks and its source of randomness. These are the machine's own, unless a
// simulation overrides them in order to repeat a run exactly. Thread-safe.
class Environment {
 public:
  static Environment& System();

  virtual ~Environment() = default;

  virtual Clock::time_point Now() const;
  // Unlike Now, this runs on while the machine is suspended. Leases are measured by it.
  virtual Clock::duration SinceBoot() const;
  virtual std::int64_t UnixTimeMs() const;
  // Above 0, and of 63 bits.
  virtual std::int64_t RandomId();
};

}  // namespace gorgeous::coordinator
