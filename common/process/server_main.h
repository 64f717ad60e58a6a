#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous {

std::string_view Version();

// All of a server's main(): parses the flags, sets up logs and signals, runs `serve` and returns
// the exit code. --help shows `usage` and the flags defined in `main_file`.
int ServerMain(int argc, char** argv, std::string_view usage, std::string_view main_file,
               const std::function<Status()>& serve);

// Returns on SIGTERM or SIGINT, also one that came earlier. For use inside `serve`.
void AwaitStopSignal();

// Checks the values of --data, --port and --threads, which both servers have.
Status CheckServerFlags(std::string_view data, std::uint32_t port, std::uint32_t threads);

}  // namespace gorgeous
