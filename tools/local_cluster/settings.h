#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/base/status.h"

namespace gorgeous::local {

inline constexpr std::uint32_t kDefaultNodes = 3;
inline constexpr std::uint32_t kMaxNodes = 64;

// The settings of `gorgeous up`, which a cluster's folder remembers as the next run's defaults.
struct Settings {
  std::optional<std::uint64_t> nodes;
  // The coordinator's port. 0 asks for a free one.
  std::optional<std::uint64_t> port;
  std::optional<std::uint64_t> build_memory_bytes;
};

// A folder that holds no cluster yet has nothing set.
Result<Settings> LoadSettings(const std::string& folder);
Status SaveSettings(const std::string& folder, const Settings& settings);

}  // namespace gorgeous::local
