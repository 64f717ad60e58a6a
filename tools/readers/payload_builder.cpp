#include "tools/readers/payload_builder.h"

#include "common/base/strings.h"
#include "common/points/payload.h"

namespace gorgeous::readers {

std::string JsonText(std::string_view text) {
  std::string json = "\"";
  for (const char letter : text) {
    if (letter == '\n') {
      json += "\\n";
    } else if (static_cast<unsigned char>(letter) < ' ') {
      json += fmt::format("\\u{:04x}", static_cast<int>(letter));
    } else {
      if (letter == '"' || letter == '\\') json += '\\';
      json += letter;
    }
  }
  return json + '"';
}

void PayloadBuilder::BeginMember() {
  if (json_ != "{") json_ += json_.empty() ? '{' : ',';
}

void PayloadBuilder::Add(std::string_view key, std::string_view value) {
  BeginMember();
  json_.append(key).append(":").append(value);
}

void PayloadBuilder::Merge(std::string_view object) {
  const std::string_view members = Trim(object.substr(1, object.size() - 2));
  if (json_.empty() || !members.empty()) BeginMember();
  json_ += members;
}

Result<std::string> PayloadBuilder::Finish() {
  if (!json_.empty()) json_ += '}';
  return CompactPayload(json_);
}

}  // namespace gorgeous::readers
