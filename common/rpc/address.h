#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::rpc {

struct Address {
  std::string host;  // A name or a numeric address, without brackets.
  std::uint16_t port = 0;

  // "HOST:PORT", or "[HOST]:PORT" for IPv6.
  std::string ToString() const;
  // Whether the host means every interface, and so cannot be dialled.
  bool is_wildcard() const { return host == "0.0.0.0" || host == "::"; }
  // Whether only this machine can reach it. Of names, only "localhost" counts.
  bool is_loopback() const;
};

// Reads what ToString writes. The port may be left out if there is a `default_port`.
Result<Address> ParseAddress(std::string_view text, std::uint16_t default_port = 0);

// The same, for several with commas between. Never returns an empty list.
Result<std::vector<Address>> ParseAddressList(std::string_view text,
                                              std::uint16_t default_port = 0);

// Where others reach a server: at `given`, which is HOST[:PORT], or else where it listens.
Result<Address> AdvertisedAddress(std::string_view given, Address listening);

}  // namespace gorgeous::rpc
