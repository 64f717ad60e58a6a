#pragma once

#include <string_view>

// Asking before a command gives up data.
namespace gorgeous::command {

// Whether to ask at all: only on a terminal, and without --yes.
bool ShouldConfirm();

// Asks `question`, and returns whether the answer is yes.
bool Confirm(std::string_view question);

}  // namespace gorgeous::command
