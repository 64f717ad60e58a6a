#include "common/http/request.h"

#include <algorithm>
#include <charconv>

#include "common/base/strings.h"
#include "common/rpc/quote.h"

namespace gorgeous::http {

Result<std::string> PercentDecode(std::string_view text) {
  std::string decoded;
  for (std::size_t at = 0; at < text.size(); ++at) {
    if (text[at] != '%') {
      decoded += text[at];
      continue;
    }
    const std::string_view digits = text.substr(at + 1, 2);
    const char* const end = digits.data() + digits.size();
    unsigned char byte = 0;
    if (digits.size() < 2 || std::from_chars(digits.data(), end, byte, 16).ptr != end) {
      return Error(Code::kInvalidArgument, "{} has a '%' without two hexadecimal digits after it",
                   rpc::Quote(text));
    }
    decoded += static_cast<char>(byte);
    at += digits.size();
  }
  return decoded;
}

Result<std::vector<QueryParameter>> ParseQuery(std::string_view query) {
  std::vector<QueryParameter> parameters;
  for (const std::string_view item : Split(query, '&')) {
    if (item.empty()) continue;
    std::string spaced(item);
    std::ranges::replace(spaced, '+', ' ');
    const std::size_t equals = spaced.find('=');
    QueryParameter& parameter = parameters.emplace_back();
    ASSIGN_OR_RETURN(parameter.name, PercentDecode(spaced.substr(0, equals)));
    if (equals == std::string::npos) continue;
    ASSIGN_OR_RETURN(parameter.value, PercentDecode(spaced.substr(equals + 1)));
  }
  return parameters;
}

}  // namespace gorgeous::http
