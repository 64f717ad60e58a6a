#include "tools/command/command_line.h"

#include <algorithm>

#include "common/flags/flag_sources.h"

namespace gorgeous::command {
namespace {

bool HasFlag(const Command& command, const std::string& flag) {
  return std::ranges::count(command.flags, flag, &FlagUse::name) > 0;
}

// Moves the first operand into `line.command`.
Status TakeCommand(CommandLine& line) {
  if (!line.operands.empty() && line.operands.front() == "help") {
    line.wants_help = true;
    line.operands.erase(line.operands.begin());
  }
  if (line.operands.empty()) return {};
  for (const Command& command : Commands()) {
    if (command.name != line.operands.front()) continue;
    line.command = &command;
    line.operands.erase(line.operands.begin());
    return {};
  }
  return Error(Code::kInvalidArgument, "unknown command '{}'", line.operands.front());
}

Status SetFlagsOf(const Command& command, const std::vector<GivenFlag>& given) {
  std::vector<std::string> names;
  names.reserve(command.flags.size());
  for (const FlagUse& flag : command.flags) names.emplace_back(flag.name);
  for (const GivenFlag& flag : given) {
    if (HasFlag(command, flag.name)) continue;
    return Error(Code::kInvalidArgument, "unknown flag --{} for {}", flag.name, command.name);
  }
  // One flag file may serve all commands.
  return SetFlags(given, names, [](const std::string& flag) {
    return std::ranges::any_of(Commands(), [&](const Command& any) { return HasFlag(any, flag); });
  });
}

}  // namespace

Status ParseCommandLine(std::span<char* const> words, CommandLine& line) {
  const Words sorted = SortWords(words);
  line.operands = sorted.operands;
  line.wants_help = sorted.wants_help;
  line.wants_version = sorted.wants_version;
  RETURN_IF_ERROR(TakeCommand(line));
  if (line.wants_help || line.wants_version) return {};
  if (line.command == nullptr) return {Code::kInvalidArgument, "name a command"};

  const Command& command = *line.command;
  RETURN_IF_ERROR(SetFlagsOf(command, sorted.flags));
  if (line.operands.size() < command.min_operands) {
    return Error(Code::kInvalidArgument, "{} needs {}", command.name, command.synopsis);
  }
  if (line.operands.size() > command.max_operands) {
    return Error(Code::kInvalidArgument, "unexpected argument '{}'",
                 line.operands[command.max_operands]);
  }
  return {};
}

}  // namespace gorgeous::command
