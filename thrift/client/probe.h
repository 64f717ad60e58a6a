#pragma once

#include <memory>

#include "thrift/client/client.h"
#include "thrift/client/frame_socket.h"

namespace gorgeous::client {

// Asks the coordinator at `address` for its role: it succeeds on the active one, and fails with
// kStandby on a standby. If `socket` is null it first connects, and authenticates if there is a
// key. After any other error the socket is null.
Status Probe(const rpc::Address& address, const ClientOptions& options, const Deadline& deadline,
             std::unique_ptr<FrameSocket>& socket);

// Whether the standby at the other end answers reads.
bool Serves(FrameSocket& socket, const Deadline& deadline);

}  // namespace gorgeous::client
