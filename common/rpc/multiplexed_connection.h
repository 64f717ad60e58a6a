#pragma once

#include <memory>
#include <string_view>

#include "common/rpc/frame_server.h"

namespace gorgeous::rpc {

// Takes over a connection whose client has asked to multiplex it (see multiplexing.h), and serves
// it until it closes. `input` is what has been read after that request. Call it on the connection's
// loop, while no read or write is pending.
void ServeMultiplexed(FrameServer::State& server, std::shared_ptr<Accepted> client, Role role,
                      std::string_view input);

}  // namespace gorgeous::rpc
