#include "common/points/payload.h"

#include "common/points/json_check.h"
#include "common/points/json_cursor.h"
#include "common/points/text.h"

namespace gorgeous {

Result<std::string> CompactPayload(std::string_view json) {
  std::string compact;
  if (json.empty()) return compact;
  const Status checked = points::CheckJsonObject(json, kMaxPayloadBytes, kMaxPayloadDepth);
  if (!checked.ok()) return Error(checked.code(), "its payload {}", checked.message());

  compact.reserve(json.size());
  for (std::size_t at = 0; at < json.size(); ++at) {
    if (json[at] == '"') {
      const std::size_t close = points::FindClosingQuote(json, at);
      compact += json.substr(at, close + 1 - at);
      at = close;
    } else if (!points::IsJsonBlank(json[at])) {
      compact += json[at];
    }
  }
  return compact;
}

}  // namespace gorgeous
