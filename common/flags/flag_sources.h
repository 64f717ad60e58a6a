#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

// Sets gflags' flags from a command line, GORGEOUS_* variables and a flag file. gflags' own parser
// passes over a misspelt flag in a file, and exits where a program wants to explain.
namespace gorgeous {

struct GivenFlag {
  std::string name;  // "queue-size"
  std::optional<std::string> value;
  std::string origin;  // For errors: "--queue-size", "GORGEOUS_QUEUE_SIZE" or "FILE, line 3".
};

struct Words {
  std::vector<GivenFlag> flags;
  std::vector<std::string> operands;
  bool wants_help = false;
  bool wants_version = false;
};

// Reads --name=value, --name value and, for a switch, --name.
Words SortWords(std::span<char* const> words);

// Sets the flags that are `wanted`, by name: from `given`, or else from the environment, or else
// from the file that --flagfile or GORGEOUS_FLAGFILE names. `given` may hold no others. A file may
// also hold those that `tolerated` accepts, which are passed over.
Status SetFlags(std::span<const GivenFlag> given, const std::vector<std::string>& wanted,
                const std::function<bool(const std::string&)>& tolerated = {});

// Whether any of the three sources set the flag.
bool Given(const char* flag);
// Where its value came from, as in GivenFlag.
std::string OriginOf(const std::string& flag);

}  // namespace gorgeous
