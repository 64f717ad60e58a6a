#pragma once

#include <functional>
#include <string_view>

#include "common/base/status.h"

// The main() that the coordinator and the shard node share.
namespace gorgeous {

struct ServerProgram {
  std::string_view name;
  std::string_view usage;
  std::string_view main_file;  // The __FILE__ of the source that defines the program's own flags.
  // Checks the flags, without side effects, and returns the function that runs the server.
  std::function<Result<std::function<Status()>>()> prepare;
};

// Sets up flags, logging and signals, and runs the server. Returns the exit status: 2 for wrong
// usage, 1 if serving failed, and otherwise 0.
int ServerMain(int argc, char** argv, const ServerProgram& program);

// Blocks until SIGTERM or SIGINT, or returns at once if one came earlier. The function that runs
// the server calls it once the server has started.
void AwaitStopSignal();

}  // namespace gorgeous
