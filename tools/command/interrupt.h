#pragma once

#include "common/base/status.h"

namespace gorgeous::command {

// After this call SIGINT, SIGTERM and SIGHUP only ask the command to stop, so that it can undo its
// work. Another signal, a second or more later, ends it at once.
void CatchInterrupts();

// Fails with kCancelled once such a signal has come. Long work calls it between steps.
Status CheckInterrupt();

}  // namespace gorgeous::command
