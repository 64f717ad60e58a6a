#include "thrift/client/address_list.h"

#include <algorithm>

namespace gorgeous::client {

Result<std::vector<rpc::Address>> ParseAddressList(std::string_view text) {
  std::vector<rpc::Address> addresses;
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t end = std::min(text.find(',', start), text.size());
    std::string_view item = text.substr(start, end - start);
    while (item.starts_with(' ')) item.remove_prefix(1);
    ASSIGN_OR_RETURN(rpc::Address address, rpc::ParseAddress(item));
    addresses.push_back(std::move(address));
    start = end + 1;
  }
  return addresses;
}

}  // namespace gorgeous::client
