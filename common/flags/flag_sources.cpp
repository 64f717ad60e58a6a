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

// gflags' name for the flag's type, such as "bool", or "" if this program has no such flag.
std::string TypeOf(const std::string& name) {
  gflags::CommandLineFlagInfo info;
  return gflags::GetCommandLineFlagInfo(name.c_str(), &info) ? info.type : "";
}

// The flag that `written_name` stands for, without a value or an origin.
GivenFlag FlagNamed(std::string_view written_name, std::span<const FlagSynonym> synonyms) {
  GivenFlag flag{.written_name = std::string(written_name)};
  std::ranges::replace(flag.written_name, '_', '-');
  flag.name = flag.written_name;
  for (const FlagSynonym& synonym : synonyms) {
    if (synonym.name != flag.written_name) continue;
    flag.name = synonym.flag;
    flag.conversion = synonym.conversion;
  }
  return flag;
}

// Reads "--name=value", in which any of `separators` may stand for the equals sign.
GivenFlag SplitFlag(std::string_view text, std::string_view separators,
                    std::span<const FlagSynonym> synonyms) {
  text.remove_prefix(std::min({text.find_first_not_of('-'), text.size(), std::size_t{2}}));
  const std::size_t end = text.find_first_of(separators);
  GivenFlag flag = FlagNamed(text.substr(0, end), synonyms);
  if (end != std::string_view::npos) flag.value = text.substr(end + 1);
  flag.origin = "--" + flag.written_name;
  return flag;
}

// An empty variable counts as unset, since compose files pass an unset variable on as an empty one.
std::optional<GivenFlag> FromEnvironment(std::string_view written_name,
                                         std::span<const FlagSynonym> synonyms = {}) {
  GivenFlag flag = FlagNamed(written_name, synonyms);
  flag.origin = "GORGEOUS_";
  for (const char letter : written_name) flag.origin += letter == '-' ? '_' : std::toupper(letter);
  const char* value = std::getenv(flag.origin.c_str());
  if (value == nullptr || *value == '\0') return {};
  flag.value = value;
  return flag;
}

std::vector<GivenFlag> ReadEnvironment(const std::vector<std::string>& wanted,
                                       std::span<const FlagSynonym> synonyms) {
  std::vector<GivenFlag> flags;
  const auto read = [&](std::string_view name) {
    if (auto flag = FromEnvironment(name, synonyms)) flags.push_back(*std::move(flag));
  };
  for (const std::string& name : wanted) {
    // Setting this one would make gflags read the file itself, over the values of other sources.
    if (name == kFlagFile) continue;
    read(name);
    for (const FlagSynonym& synonym : synonyms) {
      if (synonym.flag == name) read(synonym.name);
    }
  }
  return flags;
}

Result<std::vector<GivenFlag>> ReadFlagFile(const GivenFlag& named_by,
                                            std::span<const FlagSynonym> synonyms) {
  const std::string path = named_by.value.value_or("");
  if (path.empty()) return Status(Code::kInvalidArgument, "--flagfile needs a value");
  const Result<std::string> text = ReadSmallFile(path);
  RETURN_IF_ERROR(text.status().In(named_by.origin));
  std::vector<GivenFlag> flags;
  int number = 0;
  for (const std::string_view line : SplitLines(*text)) {
    ++number;
    if (line.empty() || line.starts_with('#')) continue;
    // The error does not quote the line, since a key file may have been named by mistake.
    if (!line.starts_with("--")) {
      return Error(Code::kInvalidArgument, "{}, line {}: write a flag as --name=value", path,
                   number);
    }
    GivenFlag& flag = flags.emplace_back(SplitFlag(line, "= \t", synonyms));
    if (flag.value) flag.value = std::string(Trim(*flag.value));
    flag.origin = fmt::format("{}, line {}", path, number);
  }
  return flags;
}

Status Apply(const GivenFlag& flag) {
  const char* const name = flag.name.c_str();
  const std::string type = TypeOf(flag.name);
  if (type != "bool" && flag.value.value_or("").empty()) {
    return Error(Code::kInvalidArgument, "{} needs a value", flag.origin);
  }
  std::string value = flag.value.value_or("true");
  if (flag.conversion == FlagSynonym::kMilliseconds) {
    if (value.find_first_not_of("0123456789") != std::string::npos) {
      return Error(Code::kInvalidArgument, "{}: '{}' is not a number of milliseconds", flag.origin,
                   value);
    }
    value += "ms";
  }
  Origins()[flag.name] = flag.origin;
  if (gflags::SetCommandLineOption(name, value.c_str()).empty()) {
    const char* const number = type == "double" ? "a number" : "a whole number";
    return Error(Code::kInvalidArgument, "{}: '{}' is not {}", flag.origin, value,
                 type == "bool" ? "true or false" : number);
  }
  // Negated only after gflags has parsed it, since that knows every spelling of true and false.
  if (flag.conversion == FlagSynonym::kOpposite) {
    const bool is_on = gflags::GetCommandLineFlagInfoOrDie(name).current_value == "true";
    gflags::SetCommandLineOption(name, is_on ? "false" : "true");
  }
  return {};
}

// Sets the flags that one source gives, except those that an earlier source has set. Of a flag
// that it repeats the last value wins, but it may not give one flag under two names.
Status ApplySource(std::span<const GivenFlag> flags) {
  const std::map<std::string, std::string> already_set = Origins();
  std::map<std::string, const GivenFlag*> first_uses;
  for (const GivenFlag& flag : flags) {
    if (already_set.contains(flag.name)) continue;
    const GivenFlag& first = *first_uses.try_emplace(flag.name, &flag).first->second;
    if (first.written_name != flag.written_name) {
      Status both =
          Error(Code::kInvalidArgument, "--{} and --{} are two names for one flag: give only one",
                first.written_name, flag.written_name);
      if (flag.origin == "--" + flag.written_name) return both;
      return both.In(fmt::format("{} and {}", first.origin, flag.origin));
    }
    RETURN_IF_ERROR(Apply(flag));
  }
  return {};
}

}  // namespace

Words SortWords(std::span<char* const> words, std::span<const FlagSynonym> synonyms) {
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
      GivenFlag& flag = sorted.flags.emplace_back(SplitFlag(word, "=", synonyms));
      const std::string type = TypeOf(flag.name);
      const bool value_follows =
          i + 1 < words.size() && !std::string_view(words[i + 1]).starts_with("--");
      if (!flag.value && value_follows && !type.empty() && type != "bool") flag.value = words[++i];
    }
  }
  return sorted;
}

Status SetFlags(std::span<const GivenFlag> given, const std::vector<std::string>& wanted,
                const std::function<bool(const std::string&)>& tolerated,
                std::span<const FlagSynonym> synonyms) {
  const auto is_wanted = [&](const GivenFlag& flag) {
    return std::ranges::count(wanted, flag.name) > 0;
  };
  std::optional<GivenFlag> file = FromEnvironment(kFlagFile);
  std::vector<GivenFlag> typed;
  for (const GivenFlag& flag : given) {
    if (flag.name == kFlagFile) {
      file = flag;
    } else if (is_wanted(flag)) {
      typed.push_back(flag);
    } else {
      return Error(Code::kInvalidArgument, "unknown flag --{}", flag.written_name);
    }
  }
  RETURN_IF_ERROR(ApplySource(typed));
  RETURN_IF_ERROR(ApplySource(ReadEnvironment(wanted, synonyms)));
  if (!file) return {};
  ASSIGN_OR_RETURN(std::vector<GivenFlag> lines, ReadFlagFile(*file, synonyms));
  for (const GivenFlag& flag : lines) {
    if (is_wanted(flag) || (tolerated && tolerated(flag.name))) continue;
    return Error(Code::kInvalidArgument, "{}: unknown flag --{}", flag.origin, flag.written_name);
  }
  std::erase_if(lines, std::not_fn(is_wanted));
  return ApplySource(lines);
}

bool Given(const char* flag) { return Origins().contains(flag); }

std::string OriginOf(const std::string& flag) {
  return Origins().contains(flag) ? Origins()[flag] : "--" + flag;
}

}  // namespace gorgeous
