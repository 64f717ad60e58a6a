#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::client {

struct Endpoint {
  std::string host;
  std::uint16_t port = 0;

  std::string ToString() const;
};

// Reads HOST:PORT[,HOST:PORT...], with an IPv6 host in brackets. Never returns an empty list.
Result<std::vector<Endpoint>> ParseEndpoints(std::string_view text);

}  // namespace gorgeous::client
