#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::rpc {

// Where a server listens.
struct Address {
  std::string host;  // A name or a numeric address, without brackets.
  std::uint16_t port = 0;

  // "HOST:PORT", or "[HOST]:PORT" for IPv6.
  std::string ToString() const;
  // Whether the host means every interface, and so cannot be dialled.
  bool is_wildcard() const { return host == "0.0.0.0" || host == "::"; }
  // Whether only this machine can reach the address. The only host name that counts is "localhost".
  bool is_loopback() const;
};

// Reads what ToString writes. The port may be left out if there is a `default_port`.
Result<Address> ParseAddress(std::string_view text, std::uint16_t default_port = 0);

// Reads several addresses with commas between them. Never returns an empty list.
Result<std::vector<Address>> ParseAddressList(std::string_view text,
                                              std::uint16_t default_port = 0);

// The address that a server tells others to use: `given`, which is HOST[:PORT], or else the one
// that it listens on, with the machine's name in place of a wildcard.
Result<Address> AdvertisedAddress(std::string_view given, Address listening);

}  // namespace gorgeous::rpc
