#pragma once

#include <span>
#include <string>

#include "common/base/status.h"
#include "tools/command/commands.h"

namespace gorgeous::command {

struct CommandLine {
  // Null if no command was named.
  const Command* command = nullptr;
  Operands operands;
  bool wants_help = false;
  bool wants_version = false;
};

// Parses the arguments and sets the command's flags. After an error `line` holds what was parsed
// so far, so that the caller can point to the right help page.
Status ParseCommandLine(std::span<char* const> words, CommandLine& line);

}  // namespace gorgeous::command
