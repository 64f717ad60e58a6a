#include "tools/command/help.h"

#include <gflags/gflags.h>

#include "tools/output/table.h"

namespace gorgeous::command {

std::string Overview() {
  output::Table table({"", ""});
  for (const Command& command : Commands()) {
    table.Add({fmt::format("  {}", command.name), std::string(command.summary)});
  }
  return fmt::format(
      "Usage: gorgeous COMMAND [ARGUMENTS] [FLAGS]\n\n"
      "Runs and searches Gorgeous, a vector search cluster for collections larger than memory.\n\n"
      "Commands:\n{}\n\n"
      "`gorgeous COMMAND --help` shows a command's flags, and `gorgeous --version` the version.\n"
      "A flag such as --api-key may also come from a variable such as GORGEOUS_API_KEY.",
      table.ToString());
}

std::string HelpFor(const Command& command) {
  output::Table table({"", ""});
  for (const FlagUse& flag : command.flags) {
    const std::string name(flag.name);
    table.Add({fmt::format("  --{} {}", name, flag.value),
               flag.help.empty() ? gflags::GetCommandLineFlagInfoOrDie(name.c_str()).description
                                 : std::string(flag.help)});
  }
  return fmt::format(
      "Usage: gorgeous {0} {1}{2}[FLAGS]\n\n{3}.\n\nFlags:\n{4}\n\nExample:\n  gorgeous {0} {5}",
      command.name, command.synopsis, command.synopsis.empty() ? "" : " ", command.summary,
      table.ToString(), command.example);
}

}  // namespace gorgeous::command
