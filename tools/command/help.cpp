#include "tools/command/help.h"

#include <gflags/gflags.h>

#include "tools/command/synonyms.h"
#include "tools/output/table.h"

namespace gorgeous::command {
namespace {

// The flag's line of help, with its synonyms: "Elements a vector. Also --dimension".
std::string ExplainFlag(const FlagUse& flag) {
  std::string text(flag.help);
  if (text.empty()) {
    text = gflags::GetCommandLineFlagInfoOrDie(std::string(flag.name).c_str()).description;
  }
  for (const FlagSynonym& synonym : kFlagSynonyms) {
    if (synonym.flag != flag.name) continue;
    text += fmt::format(". Also --{}{}", synonym.name,
                        synonym.conversion == FlagSynonym::kOpposite ? "=false" : "");
  }
  return text;
}

}  // namespace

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
  std::string sections;
  output::Table table({"", ""});
  std::string_view heading = "Flags";
  const auto end_section = [&](std::string_view next_heading) {
    const std::string rows = std::exchange(table, output::Table({"", ""})).ToString();
    if (!rows.empty()) sections += fmt::format("{}:\n{}\n\n", heading, rows);
    heading = next_heading;
  };
  for (const FlagUse& flag : command.flags) {
    if (!flag.section.empty()) end_section(flag.section);
    table.Add({fmt::format("  --{} {}", flag.name, flag.value), ExplainFlag(flag)});
  }
  end_section("");
  return fmt::format("Usage: gorgeous {0} {1}{2}[FLAGS]\n\n{3}.\n\n{4}Example:\n  gorgeous {0} {5}",
                     command.name, command.synopsis, command.synopsis.empty() ? "" : " ",
                     command.summary, sections, command.example);
}

}  // namespace gorgeous::command
