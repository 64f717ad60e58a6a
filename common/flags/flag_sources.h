#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

// Sets gflags' flags from three sources: the command line, GORGEOUS_* variables and a flag file.
// gflags' own parser will not do: it ignores a misspelt flag in a file, and exits on an error that
// the program wants to explain. Set the flags once, before any thread starts.
namespace gorgeous {

// A second name for a flag, which all three sources accept. One source may not use both names.
struct FlagSynonym {
  // How a value that is given under this name becomes the flag's.
  enum Conversion : std::uint8_t {
    kSame,
    kOpposite,      // For a switch: --with-vectors=false is --no-vectors.
    kMilliseconds,  // For a time: --timeout-ms 500 is --timeout 500ms.
  };

  std::string_view name;
  std::string_view flag;
  Conversion conversion = kSame;
};

// One flag as a source gave it.
struct GivenFlag {
  std::string name;  // The flag's own, such as "queue-size", even if a synonym was written.
  std::optional<std::string> value;
  std::string origin;  // For errors: "--queue-size", "GORGEOUS_QUEUE_SIZE" or "FILE, line 3".
  std::string written_name;
  FlagSynonym::Conversion conversion = FlagSynonym::kSame;
};

// A command line, divided into flags and operands.
struct Words {
  std::vector<GivenFlag> flags;
  std::vector<std::string> operands;
  bool wants_help = false;
  bool wants_version = false;
};

// Divides a command line, and sets nothing. It reads --name=value, --name value and, for a switch,
// --name. Every word after "--" is an operand.
Words SortWords(std::span<char* const> words, std::span<const FlagSynonym> synonyms = {});

// Sets each flag that is `wanted`: from `given`, or else from the environment, or else from the
// file that --flagfile or GORGEOUS_FLAGFILE names. Any other flag in `given` is an error. So is any
// other in the file, unless `tolerated` accepts its name, in which case it is ignored.
Status SetFlags(std::span<const GivenFlag> given, const std::vector<std::string>& wanted,
                const std::function<bool(const std::string&)>& tolerated = {},
                std::span<const FlagSynonym> synonyms = {});

// Whether any of the three sources set the flag, under either name.
bool Given(const char* flag);
// Where the flag's value came from, in the form of GivenFlag::origin.
std::string OriginOf(const std::string& flag);

}  // namespace gorgeous
