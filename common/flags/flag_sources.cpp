#include "common/flags/flag_sources.h"

#include <gflags/gflags.h>

#include <algorithm>
#include <cstdlib>
#include <map>

#include "common/base/file.h"
#include "common/base/strings.h"

namespace gorgeous {
namespace {

constexpr std::string_view kFlagFile = "flagfile";

std::map<std::string, std::string>& Origins() {
  static std::map<std::string, std::string> origins;
  return origins;
}

// "" for a flag that this program does not define.
std::string TypeOf(const std::string& name) {
  gflags::CommandLineFlagInfo info;
  return gflags::GetCommandLineFlagInfo(name.c_str(), &info) ? info.type : "";
}

// The name ends at the first of `separators`.
GivenFlag SplitFlag(std::string_view text, std::string_view separators) {
  text.remove_prefix(std::min({text.find_first_not_of('-'), text.size(), std::size_t{2}}));
  const std::size_t end = text.find_first_of(separators);
  GivenFlag flag{std::string(text.substr(0, end))};
  std::ranges::replace(flag.name, '_', '-');
  if (end != std::string_view::npos) flag.value = text.substr(end + 1);
  flag.origin = "--" + flag.name;
  return flag;
}

// An empty variable counts as unset, as compose files pass on those that are.
std::optional<GivenFlag> FromEnvironment(std::string_view name) {
  std::string variable = "GORGEOUS_";
  for (const char letter : name) variable += letter == '-' ? '_' : std::toupper(letter);
  const char* value = std::getenv(variable.c_str());
  if (value == nullptr || *value == '\0') return {};
  return GivenFlag{std::string(name), value, variable};
}

Result<std::vector<GivenFlag>> ReadFlagFile(const GivenFlag& named_by) {
  const std::string path = named_by.value.value_or("");
  if (path.empty()) return Status(Code::kInvalidArgument, "--flagfile needs a value");
  const Result<std::string> text = ReadSmallFile(path);
  RETURN_IF_ERROR(text.status().In(named_by.origin));
  std::vector<GivenFlag> flags;
  int number = 0;
  for (const std::string_view line : SplitLines(*text)) {
    ++number;
    if (line.empty() || line.starts_with('#')) continue;
    // The line is not quoted: the file may be a key's, named by mistake.
    if (!line.starts_with("--")) {
      return Error(Code::kInvalidArgument, "{}, line {}: write a flag as --name=value", path,
                   number);
    }
    GivenFlag& flag = flags.emplace_back(SplitFlag(line, "= \t"));
    if (flag.value) flag.value = std::string(Trim(*flag.value));
    flag.origin = fmt::format("{}, line {}", path, number);
  }
  return flags;
}

Status Apply(const GivenFlag& flag) {
  const std::string type = TypeOf(flag.name);
  if (type != "bool" && flag.value.value_or("").empty()) {
    return Error(Code::kInvalidArgument, "{} needs a value", flag.origin);
  }
  const std::string value = flag.value.value_or("true");
  Origins()[flag.name] = flag.origin;
  if (!gflags::SetCommandLineOption(flag.name.c_str(), value.c_str()).empty()) return {};
  const char* const number = type == "double" ? "a number" : "a whole number";
  return Error(Code::kInvalidArgument, "{}: '{}' is not {}", flag.origin, value,
               type == "bool" ? "true or false" : number);
}

}  // namespace

Words SortWords(std::span<char* const> words) {
  Words sorted;
  bool flags_ended = false;
  for (std::size_t i = 0; i < words.size(); ++i) {
    const std::string_view word = words[i];
    if (flags_ended || word.size() < 2 || word.front() != '-') {
      sorted.operands.emplace_back(word);
    } else if (word == "--") {
      flags_ended = true;
    } else if (word == "--help" || word == "-h") {
      sorted.wants_help = true;
    } else if (word == "--version") {
      sorted.wants_version = true;
    } else {
      GivenFlag& flag = sorted.flags.emplace_back(SplitFlag(word, "="));
      const std::string type = TypeOf(flag.name);
      const bool value_follows =
          i + 1 < words.size() && !std::string_view(words[i + 1]).starts_with("--");
      if (!flag.value && value_follows && !type.empty() && type != "bool") flag.value = words[++i];
    }
  }
  return sorted;
}

Status SetFlags(std::span<const GivenFlag> given, const std::vector<std::string>& wanted,
                const std::function<bool(const std::string&)>& tolerated) {
  const auto is_wanted = [&](const GivenFlag& flag) {
    return std::ranges::count(wanted, flag.name) > 0;
  };
  std::optional<GivenFlag> file = FromEnvironment(kFlagFile);
  for (const GivenFlag& flag : given) {
    if (flag.name == kFlagFile) {
      file = flag;
    } else if (is_wanted(flag)) {
      RETURN_IF_ERROR(Apply(flag));
    } else {
      return Error(Code::kInvalidArgument, "unknown flag --{}", flag.name);
    }
  }
  for (const std::string& name : wanted) {
    const std::optional<GivenFlag> variable = FromEnvironment(name);
    if (variable && !Origins().contains(name)) RETURN_IF_ERROR(Apply(*variable));
  }
  if (!file) return {};
  ASSIGN_OR_RETURN(const std::vector<GivenFlag> lines, ReadFlagFile(*file));
  const std::map<std::string, std::string> already_set = Origins();
  for (const GivenFlag& flag : lines) {
    if (is_wanted(flag)) {
      if (!already_set.contains(flag.name)) RETURN_IF_ERROR(Apply(flag));
    } else if (!tolerated || !tolerated(flag.name)) {
      return Error(Code::kInvalidArgument, "{}: unknown flag --{}", flag.origin, flag.name);
    }
  }
  return {};
}

bool Given(const char* flag) { return Origins().contains(flag); }

std::string OriginOf(const std::string& flag) {
  return Origins().contains(flag) ? Origins()[flag] : "--" + flag;
}

}  // namespace gorgeous
