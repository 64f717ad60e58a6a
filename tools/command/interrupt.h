#pragma once

#include "common/base/status.h"

namespace gorgeous::command {

// From now on SIGINT, SIGTERM and SIGHUP only ask the command to stop, so that it can undo its
// work. Another one, a second or more later, ends it at once.
void CatchInterrupts();

// kCancelled once such a signal has come.
Status CheckInterrupt();

}  // namespace gorgeous::command
