#pragma once

#include <functional>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous {

struct ServerProgram {
  std::string_view name;
  std::string_view usage;
  std::string_view main_file;  // Where its own flags are defined.
  // Checks the flags, touching nothing, and returns what then serves.
  std::function<Result<std::function<Status()>>()> prepare;
};

// All of a server's main(): sets the flags, logs and signals up, and serves. Returns 2 if it could
// not be prepared, and 1 if serving failed.
int ServerMain(int argc, char** argv, const ServerProgram& program);

// Returns on SIGTERM or SIGINT, also one that came earlier. For use while serving.
void AwaitStopSignal();

}  // namespace gorgeous
