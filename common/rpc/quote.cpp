#include "common/rpc/quote.h"

#include <fmt/core.h>

namespace gorgeous::rpc {

std::string Quote(std::string_view text) {
  constexpr std::size_t kMaxShownBytes = 160;
  std::string quoted = "'";
  for (const char c : text.substr(0, kMaxShownBytes)) {
    if (c >= ' ' && c <= '~' && c != '\\') {
      quoted += c;
    } else {
      quoted += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    }
  }
  return quoted + (text.size() > kMaxShownBytes ? "'..." : "'");
}

}  // namespace gorgeous::rpc
