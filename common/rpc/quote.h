#pragma once

#include <string>
#include <string_view>

namespace gorgeous::rpc {

// Makes text from the wire safe for a log line or an error message: in quotes, cut short if it is
// long, and with every byte outside printable ASCII escaped.
std::string Quote(std::string_view text);

}  // namespace gorgeous::rpc
