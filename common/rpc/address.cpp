#include "common/rpc/address.h"

#include <arpa/inet.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>

#include "common/base/strings.h"
#include "common/rpc/quote.h"

namespace gorgeous::rpc {
namespace {

constexpr std::size_t kMaxHostLength = 253;

bool IsHostCharacter(unsigned char c) {
  return std::isalnum(c) != 0 || std::string_view(".-_:%").find(c) != std::string_view::npos;
}

}  // namespace

std::string Address::ToString() const {
  if (host.find(':') != std::string::npos) return fmt::format("[{}]:{}", host, port);
  return fmt::format("{}:{}", host, port);
}

bool Address::is_loopback() const {
  in_addr ipv4{};
  if (inet_pton(AF_INET, host.c_str(), &ipv4) == 1)
    return ntohl(ipv4.s_addr) >> 24 == IN_LOOPBACKNET;
  return host == "localhost" || host == "::1";
}

Result<Address> ParseAddress(std::string_view text, std::uint16_t default_port) {
  std::string_view host = text;
  std::uint16_t port = default_port;
  if (const std::size_t colon = text.rfind(':');
      colon != std::string_view::npos && !text.ends_with(']')) {
    host = text.substr(0, colon);
    const char* end = text.data() + text.size();
    const auto parsed = std::from_chars(text.data() + colon + 1, end, port);
    if (parsed.ec != std::errc() || parsed.ptr != end) port = 0;
  }
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  if (port == 0 || host.empty() || host.size() > kMaxHostLength ||
      (!bracketed && host.find(':') != std::string_view::npos) ||
      !std::all_of(host.begin(), host.end(), IsHostCharacter)) {
    return Error(Code::kInvalidArgument, "{} is not HOST:PORT with a port from 1 to 65535",
                 Quote(text));
  }
  return Address{std::string(host), port};
}

Result<std::vector<Address>> ParseAddressList(std::string_view text, std::uint16_t default_port) {
  constexpr std::size_t kMaxAddresses = 64;
  std::vector<Address> addresses;
  for (const std::string_view item : Split(text, ',')) {
    ASSIGN_OR_RETURN(addresses.emplace_back(), ParseAddress(item, default_port));
  }
  if (addresses.size() <= kMaxAddresses) return addresses;
  return Error(Code::kInvalidArgument, "there are {} addresses, but the limit is {}",
               addresses.size(), kMaxAddresses);
}

Result<Address> AdvertisedAddress(std::string_view given, Address listening) {
  if (!given.empty()) return ParseAddress(given, listening.port);
  if (listening.is_wildcard()) {
    std::array<char, kMaxHostLength + 1> name{};
    gethostname(name.data(), kMaxHostLength);
    listening.host = name.data();
  }
  return listening;
}

}  // namespace gorgeous::rpc
