#include "common/process/random_id.h"

#include <fmt/core.h>

#include <limits>
#include <random>

namespace gorgeous {

std::int64_t RandomId() {
  std::random_device device("/dev/urandom");
  return std::uniform_int_distribution<std::int64_t>(
      1, std::numeric_limits<std::int64_t>::max())(device);
}

std::string FormatId(std::int64_t id) {
  return fmt::format("{:016x}", static_cast<std::uint64_t>(id));
}

}  // namespace gorgeous
