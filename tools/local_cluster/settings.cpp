#include "tools/local_cluster/settings.h"

#include <array>
#include <charconv>
#include <limits>

#include "common/base/folder.h"
#include "tools/local_cluster/text_file.h"

namespace gorgeous::local {
namespace {

struct Field {
  std::string_view key;
  std::optional<std::uint64_t> Settings::*member;
  std::uint64_t limit;
};

constexpr std::array<Field, 3> kFields = {{
    {"nodes=", &Settings::nodes, kMaxNodes},
    {"port=", &Settings::port, std::numeric_limits<std::uint16_t>::max()},
    {"build_memory_bytes=", &Settings::build_memory_bytes,
     std::numeric_limits<std::int64_t>::max()},
}};

std::string PathIn(const std::string& folder) { return folder + "/settings"; }

}  // namespace

Result<Settings> LoadSettings(const std::string& folder) {
  const std::string text = ReadTextOrEmpty(PathIn(folder));
  Settings settings;
  for (const Field& field : kFields) {
    const std::string value = ValueAfter(text, field.key);
    if (value.empty()) continue;
    std::uint64_t number = 0;
    const char* const end = value.data() + value.size();
    const auto [stop, error] = std::from_chars(value.data(), end, number);
    if (error != std::errc() || stop != end || number < 1 || number > field.limit) {
      return Error(Code::kCorruption, "{}: '{}{}' is not a number from 1 to {}: fix or remove it",
                   PathIn(folder), field.key, value, field.limit);
    }
    settings.*field.member = number;
  }
  return settings;
}

Status SaveSettings(const std::string& folder, const Settings& settings) {
  std::string text;
  for (const Field& field : kFields) {
    if (const auto value = settings.*field.member) text += fmt::format("{}{}\n", field.key, *value);
  }
  return ReplaceFile(PathIn(folder), text);
}

}  // namespace gorgeous::local
