#pragma once

#include <span>
#include <string>

#include "common/base/status.h"
#include "tools/command/commands.h"

namespace gorgeous::command {

struct CommandLine {
  // Null if none was named.
  const Command* command = nullptr;
  Operands operands;
  bool wants_help = false;
  bool wants_version = false;
};

// Fills `line` as far as it gets, and sets the command's flags.
Status ParseCommandLine(std::span<char* const> words, CommandLine& line);

}  // namespace gorgeous::command
