#pragma once

#include <chrono>
#include <functional>
#include <string>

#include "common/rpc/listener.h"
#include "common/security/keyring.h"

namespace gorgeous {

// The settings of a server's two ports, for Thrift and for HTTP.
struct PortOptions {
  rpc::Address listen;  // Port 0 picks two free ones in a row.
  rpc::ConnectionLimits connections;
  // When an HTTP connection without a request is closed. Load balancers commonly keep theirs for
  // 60 s, and one that sends on a connection just as the server closes it fails that request.
  Clock::duration http_idle_timeout = std::chrono::seconds(75);

  Keyring keyring;             // Every key that is accepted, the cluster secret included.
  std::string cluster_secret;  // The one to show to other servers.
  std::string admin_key;       // The one that a standby shows to the active coordinator.
  bool allow_unauthenticated = false;

  // For the connections that it accepts, and for those that it makes. Set both or neither.
  TlsContext::Pointer server_tls;
  TlsContext::Pointer peer_tls;

  // Runs on an event loop before each call of the API, by Thrift or by HTTP, except `authenticate`.
  // If it fails, its error is the call's answer. It may be null.
  std::function<Status()> admit;
};

}  // namespace gorgeous
