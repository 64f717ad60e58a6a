#include "tools/command/command_line.h"

#include <gflags/gflags.h>

#include <algorithm>
#include <optional>
#include <vector>

namespace gorgeous::command {
namespace {

struct GivenFlag {
  std::string name;
  std::optional<std::string> value;
};

const FlagUse* FindFlag(const Command& command, std::string_view name) {
  const auto found = std::find_if(command.flags.begin(), command.flags.end(),
                                  [&](const FlagUse& flag) { return flag.name == name; });
  return found == command.flags.end() ? nullptr : &*found;
}

// Flags may come before the command's name, so this cannot depend on it.
bool TakesValue(std::string_view name) {
  return std::any_of(Commands().begin(), Commands().end(), [&](const Command& command) {
    const FlagUse* flag = FindFlag(command, name);
    return flag != nullptr && !flag->value.empty();
  });
}

// --name, --name=value or -name.
GivenFlag SplitFlag(std::string_view word) {
  word.remove_prefix(word.starts_with("--") ? 2 : 1);
  const std::size_t equals = word.find('=');
  GivenFlag flag{std::string(word.substr(0, equals))};
  std::replace(flag.name.begin(), flag.name.end(), '_', '-');
  if (equals != std::string_view::npos) flag.value = word.substr(equals + 1);
  return flag;
}

std::vector<GivenFlag> SortWords(std::span<char* const> words, CommandLine& line) {
  std::vector<GivenFlag> flags;
  bool flags_ended = false;
  for (std::size_t i = 0; i < words.size(); ++i) {
    const std::string_view word = words[i];
    if (flags_ended || word.size() < 2 || word.front() != '-') {
      line.operands.emplace_back(word);
    } else if (word == "--") {
      flags_ended = true;
    } else if (word == "--help" || word == "-h") {
      line.wants_help = true;
    } else if (word == "--version") {
      line.wants_version = true;
    } else {
      GivenFlag& flag = flags.emplace_back(SplitFlag(word));
      const bool value_follows =
          i + 1 < words.size() && !std::string_view(words[i + 1]).starts_with("--");
      if (!flag.value && value_follows && TakesValue(flag.name)) flag.value = words[++i];
    }
  }
  return flags;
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

Status SetFlag(const Command& command, const GivenFlag& flag) {
  const FlagUse* use = FindFlag(command, flag.name);
  if (use == nullptr) {
    return Error(Code::kInvalidArgument, "unknown flag --{} for {}", flag.name, command.name);
  }
  if (!use->value.empty() && flag.value.value_or("").empty()) {
    return Error(Code::kInvalidArgument, "--{0} needs a value: --{0} {1}", flag.name, use->value);
  }
  const std::string value = flag.value.value_or("true");
  if (!gflags::SetCommandLineOption(flag.name.c_str(), value.c_str()).empty()) return {};
  const std::string type = gflags::GetCommandLineFlagInfoOrDie(flag.name.c_str()).type;
  const char* const number = type == "double" ? "a number" : "a whole number";
  return Error(Code::kInvalidArgument, "--{}: '{}' is not {}", flag.name, value,
               type == "bool" ? "true or false" : number);
}

}  // namespace

Status ParseCommandLine(std::span<char* const> words, CommandLine& line) {
  const std::vector<GivenFlag> flags = SortWords(words, line);
  RETURN_IF_ERROR(TakeCommand(line));
  if (line.wants_help || line.wants_version) return {};
  if (line.command == nullptr) return {Code::kInvalidArgument, "name a command"};

  const Command& command = *line.command;
  for (const GivenFlag& flag : flags) RETURN_IF_ERROR(SetFlag(command, flag));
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
