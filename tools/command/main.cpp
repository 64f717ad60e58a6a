#include <cerrno>
#include <cstdio>

#include "common/base/parallel.h"
#include "common/base/version.h"
#include "tools/command/command_line.h"
#include "tools/command/help.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

constexpr int kExitFailure = 1;
constexpr int kExitUsage = 2;

Action Printing(std::string text) {
  return [text = std::move(text)] {
    output::PrintLine(text);
    return Status();
  };
}

Result<Action> Prepare(std::span<char* const> words, CommandLine& line) {
  RETURN_IF_ERROR(ParseCommandLine(words, line));
  if (line.wants_version) return Printing(fmt::format("gorgeous {}", Version()));
  if (line.wants_help) return Printing(line.command ? HelpFor(*line.command) : Overview());
  return line.command->prepare(line.operands);
}

int Main(std::span<char* const> words) {
  CommandLine line;
  const Result<Action> action = Prepare(words, line);
  if (!action.ok()) {
    output::PrintNote("gorgeous: " + action.status().message());
    const std::string hint = line.command != nullptr
                                 ? fmt::format("See `gorgeous {} --help`.", line.command->name)
                                 : "\n" + Overview();
    std::fputs((hint + '\n').c_str(), stderr);
    return kExitUsage;
  }
  Status outcome = CatchExceptions(*action);
  if (outcome.ok() && (std::fflush(stdout) != 0 || std::ferror(stdout) != 0)) {
    outcome = SystemError(errno, "cannot write the results");
  }
  if (outcome.ok()) return 0;
  output::PrintNote("gorgeous: " + outcome.message());
  return kExitFailure;
}

}  // namespace
}  // namespace gorgeous::command

int main(int argc, char** argv) { return gorgeous::command::Main({argv + 1, argv + argc}); }
