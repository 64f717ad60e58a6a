#pragma once

#include <functional>

#include "thrift/client/client.h"
#include "tools/command/commands.h"

namespace gorgeous::command {

// Reads the files that the flags for the key and for TLS name.
Result<ClientOptions> ClientOptionsFromFlags();

// An action that connects to the coordinator and then does `work`.
Result<Action> WithClient(std::function<Status(Client&)> work);

}  // namespace gorgeous::command
