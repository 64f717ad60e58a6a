#include "tools/command/confirm.h"

#include <unistd.h>

#include <iostream>
#include <string>

#include "tools/command/flags.h"
#include "tools/output/text.h"

namespace gorgeous::command {

bool ShouldConfirm() {
  return !FLAGS_yes && isatty(STDIN_FILENO) != 0 && isatty(STDERR_FILENO) != 0;
}

bool Confirm(std::string_view question) {
  std::cerr << output::Printable(question) << " [y/N] ";
  std::string line;
  std::getline(std::cin, line);
  const std::string_view answer = Trim(line);
  return answer == "y" || answer == "Y" || answer == "yes";
}

}  // namespace gorgeous::command
