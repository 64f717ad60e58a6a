#pragma once

#include <string>

#include "tools/command/commands.h"

namespace gorgeous::command {

// The text of `gorgeous --help`, which lists the commands.
std::string Overview();

// The text of `gorgeous COMMAND --help`: its usage, its flags and an example.
std::string HelpFor(const Command& command);

}  // namespace gorgeous::command
