#pragma once

#include <string>

#include "tools/command/commands.h"

namespace gorgeous::command {

// The list of commands.
std::string Overview();

// One command's usage, flags and example.
std::string HelpFor(const Command& command);

}  // namespace gorgeous::command
