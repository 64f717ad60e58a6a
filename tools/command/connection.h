#pragma once

#include <functional>

#include "thrift/client/client.h"
#include "tools/command/commands.h"

namespace gorgeous::command {

// Makes the client's options from the flags for the key, TLS and the timeout, reading the files
// they name.
Result<ClientOptions> ClientOptionsFromFlags();

// Returns an action that connects to the coordinator and then does `work`.
Result<Action> WithClient(std::function<Status(Client&)> work);

}  // namespace gorgeous::command
