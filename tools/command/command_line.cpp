#include "tools/command/command_line.h"

#include <algorithm>
#include <cctype>
#include <iterator>

#include "tools/command/flags.h"
#include "tools/command/synonyms.h"

namespace gorgeous::command {
namespace {

bool HasFlag(const Command& command, const std::string& flag) {
  return std::ranges::count(command.flags, flag, &FlagUse::name) > 0;
}

bool StartsWithDigit(std::string_view text) {
  return !text.empty() && std::isdigit(static_cast<unsigned char>(text.front())) != 0;
}

// Divides the command line as SortWords does, except that a negative number is an operand unless it
// is a flag's value. Ids can be negative.
Words SortWordsAndNumbers(std::span<char* const> words) {
  Words all;
  std::size_t start = 0;
  const auto take = [&](Words piece) {
    std::ranges::move(piece.flags, std::back_inserter(all.flags));
    std::ranges::move(piece.operands, std::back_inserter(all.operands));
    all.wants_help = all.wants_help || piece.wants_help;
    all.wants_version = all.wants_version || piece.wants_version;
  };
  for (std::size_t i = 0; i < words.size() && std::string_view(words[i]) != "--"; ++i) {
    if (words[i][0] != '-' || !StartsWithDigit(words[i] + 1)) continue;
    Words piece = SortWords(words.subspan(start, i + 1 - start), kFlagSynonyms);
    if (!piece.flags.empty() && StartsWithDigit(piece.flags.back().name)) {
      piece.flags.pop_back();
      piece.operands.emplace_back(words[i]);
    }
    take(std::move(piece));
    start = i + 1;
  }
  take(SortWords(words.subspan(start), kFlagSynonyms));
  return all;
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
    if (flag.name == "param") ParamFlags().push_back(flag.value.value_or(""));
    if (HasFlag(command, flag.name)) continue;
    return Error(Code::kInvalidArgument, "unknown flag --{} for {}", flag.written_name,
                 command.name);
  }
  // One flag file may serve all commands, so it may hold the flags of any.
  const auto any_command_has = [](const std::string& flag) {
    return std::ranges::any_of(Commands(), [&](const Command& any) { return HasFlag(any, flag); });
  };
  return SetFlags(given, names, any_command_has, kFlagSynonyms);
}

}  // namespace

Status ParseCommandLine(std::span<char* const> words, CommandLine& line) {
  const Words sorted = SortWordsAndNumbers(words);
  line.operands = sorted.operands;
  line.wants_help = sorted.wants_help;
  line.wants_version = sorted.wants_version;
  RETURN_IF_ERROR(TakeCommand(line));
  if (line.wants_help || line.wants_version) return {};
  if (line.command == nullptr) return {Code::kInvalidArgument, "name a command"};

  const Command& command = *line.command;
  RETURN_IF_ERROR(SetFlagsOf(command, sorted.flags));
  if (Given("param") && !Typed("param")) ParamFlags().push_back(FLAGS_param);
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
