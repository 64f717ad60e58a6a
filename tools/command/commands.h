#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::command {

using Operands = std::vector<std::string>;

// A command runs in two steps. Preparing checks its operands and flags and touches nothing: an
// error there is wrong usage (exit 2). An error from the action that it returns is a failure
// (exit 1).
using Action = std::function<Status()>;

Result<Action> PrepareUp(const Operands& operands);
Result<Action> PrepareDown(const Operands& operands);
Result<Action> PrepareCreate(const Operands& operands);
Result<Action> PrepareImport(const Operands& operands);
Result<Action> PrepareSearch(const Operands& operands);
Result<Action> PrepareBench(const Operands& operands);
Result<Action> PrepareUpsert(const Operands& operands);
Result<Action> PrepareGet(const Operands& operands);
Result<Action> PrepareDelete(const Operands& operands);
Result<Action> PrepareCount(const Operands& operands);
Result<Action> PrepareExport(const Operands& operands);
Result<Action> PrepareList(const Operands& operands);
Result<Action> PrepareDescribe(const Operands& operands);
Result<Action> PrepareDrop(const Operands& operands);
Result<Action> PrepareAlias(const Operands& operands);
Result<Action> PrepareUnalias(const Operands& operands);
Result<Action> PrepareAliases(const Operands& operands);
Result<Action> PrepareStatus(const Operands& operands);
Result<Action> PrepareCheck(const Operands& operands);
Result<Action> PrepareJobs(const Operands& operands);
Result<Action> PrepareRebuild(const Operands& operands);
Result<Action> PrepareReshard(const Operands& operands);
Result<Action> PrepareMove(const Operands& operands);
Result<Action> PrepareDrain(const Operands& operands);
Result<Action> PrepareRebalance(const Operands& operands);
Result<Action> PreparePromote(const Operands& operands);
Result<Action> PrepareRecoverCatalog(const Operands& operands);
Result<Action> PrepareBackup(const Operands& operands);
Result<Action> PrepareRestore(const Operands& operands);

// A flag as one command takes it. flags.cpp defines and explains it.
struct FlagUse {
  std::string_view name;     // "queue-size"
  std::string_view value;    // "N", or nothing for a switch.
  std::string_view help;     // If set, it replaces the flag's own help.
  std::string_view section;  // If set, a heading above this flag in the help page.
};

struct Command {
  std::string_view name;
  // What follows the name in the usage line.
  std::string_view synopsis;
  std::string_view summary;
  std::size_t min_operands = 0;
  std::size_t max_operands = 0;
  std::vector<FlagUse> flags;
  std::string_view example;
  Result<Action> (*prepare)(const Operands&) = nullptr;
};

// Every command, in the order of the help page.
const std::vector<Command>& Commands();

}  // namespace gorgeous::command
