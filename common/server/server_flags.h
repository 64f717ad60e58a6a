#pragma once

#include <cstdint>
#include <string>

#include "common/server/port_options.h"

// The flags that both servers have.
namespace gorgeous {

// Checks the values of --data, --port and --threads, which each defines with its own meaning, and
// reads the others. Refuses to listen beyond loopback with no key, unless told to.
Result<PortOptions> PortOptionsFromFlags(std::string_view data, std::uint32_t port,
                                         std::uint32_t threads);

// Where those others are defined.
std::string_view ServerFlagsFile();

}  // namespace gorgeous
