#include "tools/command/request_flags.h"

#include <algorithm>
#include <cctype>
#include <set>

#include "common/base/duration.h"
#include "common/base/json_object.h"
#include "common/points/filter.h"

namespace gorgeous::command {
namespace {

bool IsParameterName(std::string_view name) {
  const auto fits = [](unsigned char letter) { return std::isalnum(letter) != 0 || letter == '_'; };
  return !name.empty() && std::ranges::all_of(name, fits);
}

// A value is never taken for a number or for JSON, so that what a user typed cannot change its
// type.
Result<std::string> TextParameters() {
  JsonObject json;
  std::set<std::string_view> names;
  for (const std::string_view item : ParamFlags()) {
    const std::size_t equals = item.find('=');
    const std::string_view name = item.substr(0, equals);
    if (equals == std::string_view::npos || !IsParameterName(name)) {
      return Error(Code::kInvalidArgument, "--param: write '{}' as NAME=TEXT, like lang=en", item);
    }
    if (!names.insert(name).second) {
      return Error(Code::kInvalidArgument, "--param gives {} twice", name);
    }
    json.Add(name, item.substr(equals + 1));
  }
  return json.ToString();
}

// Merges --param and --params. They are joined as text, so that numbers keep every digit.
Result<std::string> AllParameters() {
  ASSIGN_OR_RETURN(const std::string texts, TextParameters());
  if (!Given("params")) return texts;
  const std::string_view json = Trim(FLAGS_params);
  if (!json.starts_with('{') || !json.ends_with('}')) {
    return Error(Code::kInvalidArgument, R"({} takes a JSON object, like {{"year": 2020}})",
                 OriginOf("params"));
  }
  const std::string_view members = Trim(json.substr(1, json.size() - 2));
  if (members.empty()) return texts;
  if (!Given("param")) return std::string(json);
  return fmt::format("{{{}, {}", members, texts.substr(1));
}

}  // namespace

Result<api::Filter> FilterFromFlags() {
  api::Filter filter;
  const bool has_parameters = Given("param") || Given("params");
  if (!Given("filter")) {
    if (!has_parameters) return filter;
    return Status(Code::kInvalidArgument, "--param and --params need --filter");
  }
  filter.expression = FLAGS_filter;
  if (has_parameters) {
    ASSIGN_OR_RETURN(const std::string parameters, AllParameters());
    filter.__set_parameters(parameters);
  }
  const Status parsed = Filter::Parse(filter.expression, filter.parameters).status();
  if (parsed.ok()) return filter;
  constexpr std::string_view kOwnLabel = "filter: ";  // The flag's name takes its place.
  const std::size_t skipped = parsed.message().starts_with(kOwnLabel) ? kOwnLabel.size() : 0;
  return Status(parsed.code(), parsed.message().substr(skipped)).In(OriginOf("filter"));
}

Result<std::int32_t> TimeoutFromFlag(std::int32_t most_ms) {
  const auto timeout = ParseDuration(FLAGS_timeout, std::chrono::minutes(most_ms / 60'000));
  RETURN_IF_ERROR(timeout.status().In(OriginOf("timeout")));
  return static_cast<std::int32_t>(timeout->count());
}

}  // namespace gorgeous::command
