#pragma once

#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "common/rpc/address.h"

namespace gorgeous::client {

// Reads HOST:PORT[,HOST:PORT...]. Never returns an empty list.
Result<std::vector<rpc::Address>> ParseAddressList(std::string_view text);

}  // namespace gorgeous::client
