// The commands backup and restore.

#include <gflags/gflags.h>

#include "tools/command/commands.h"

DEFINE_bool(verify_only, false, "Only verify the backup, which needs no cluster");

namespace gorgeous::command {

Result<Action> PrepareBackup(const Operands& /*operands*/) {
  return Error(Code::kInternal, "not built yet");
}

Result<Action> PrepareRestore(const Operands& /*operands*/) {
  return Error(Code::kInternal, "not built yet");
}

}  // namespace gorgeous::command
