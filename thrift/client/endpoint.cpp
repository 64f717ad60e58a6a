#include "thrift/client/endpoint.h"

#include <algorithm>
#include <charconv>

namespace gorgeous::client {
namespace {

Result<Endpoint> ParseEndpoint(std::string_view text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  while (text.ends_with(' ')) text.remove_suffix(1);
  const Status malformed = Error(
      Code::kInvalidArgument, "'{}' is not an address: write HOST:PORT, like 127.0.0.1:9470", text);
  const std::size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return malformed;

  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  } else if (host.find(':') != std::string_view::npos) {
    return malformed;
  }
  std::uint16_t port = 0;
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, port);
  if (host.empty() || error != std::errc() || stop != end || port == 0) return malformed;
  return Endpoint{std::string(host), port};
}

}  // namespace

std::string Endpoint::ToString() const {
  if (host.find(':') != std::string::npos) return fmt::format("[{}]:{}", host, port);
  return fmt::format("{}:{}", host, port);
}

Result<std::vector<Endpoint>> ParseEndpoints(std::string_view text) {
  std::vector<Endpoint> endpoints;
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t end = std::min(text.find(',', start), text.size());
    ASSIGN_OR_RETURN(Endpoint endpoint, ParseEndpoint(text.substr(start, end - start)));
    endpoints.push_back(std::move(endpoint));
    start = end + 1;
  }
  return endpoints;
}

}  // namespace gorgeous::client
