#include "common/process/random_id.h"

#include <fmt/core.h>
#include <sys/random.h>

#include <cerrno>
#include <system_error>

namespace gorgeous {

std::int64_t RandomId() {
  std::uint64_t bits = 0;
  while (bits >> 1 == 0) {
    // A read this small is never cut short. It fails only on a kernel that lacks the call.
    if (getrandom(&bits, sizeof(bits), 0) < 0 && errno != EINTR) {
      throw std::system_error(errno, std::generic_category(), "getrandom");
    }
  }
  return static_cast<std::int64_t>(bits >> 1);
}

std::string FormatId(std::int64_t id) {
  return fmt::format("{:016x}", static_cast<std::uint64_t>(id));
}

}  // namespace gorgeous
