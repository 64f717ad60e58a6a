#include "tools/readers/json_lines.h"

namespace gorgeous::readers {

Result<JsonLines> JsonLines::Open(const std::string& path) {
  ASSIGN_OR_RETURN(auto stream, ByteStream::Open(path));
  return JsonLines(std::move(stream));
}

JsonLines::JsonLines(std::unique_ptr<ByteStream> stream)
    : name_(stream->name()), lines_(std::move(stream)) {}

template <typename Value>
Result<std::optional<Value>> JsonLines::Next(Result<Value> (*parse)(std::string_view)) {
  const auto read = lines_.Next();
  RETURN_IF_ERROR(read.status().In(name_));
  const std::optional<std::string_view>& line = *read;
  if (!line) return std::optional<Value>();
  Result<Value> value = parse(*line);
  RETURN_IF_ERROR(AtLine(value.status()));
  return std::optional(*std::move(value));
}

Result<std::optional<PointLine>> JsonLines::NextPoint() { return Next(ParsePointLine); }

Result<std::optional<std::string>> JsonLines::NextPayload() { return Next(ParsePayloadLine); }

Result<bool> JsonLines::WaitForLine(std::chrono::steady_clock::time_point deadline) {
  Result<bool> ready = lines_.WaitForLine(deadline);
  RETURN_IF_ERROR(ready.status().In(name_));
  return ready;
}

Status JsonLines::AtLine(const Status& outcome) const {
  return outcome.ok() ? outcome : outcome.In(fmt::format("{}: line {}", name_, line_number()));
}

}  // namespace gorgeous::readers
