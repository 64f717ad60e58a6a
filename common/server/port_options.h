#pragma once

#include <functional>
#include <string>

#include "common/rpc/listener.h"
#include "common/security/keyring.h"

namespace gorgeous {

class Metrics;

struct PortOptions {
  rpc::Address listen;  // Port 0 picks two free ones in a row.
  rpc::ConnectionLimits connections;

  Keyring keyring;             // With the cluster secret.
  std::string cluster_secret;  // The one to show to other servers.
  bool allow_unauthenticated = false;

  // Both or neither.
  TlsContext::Pointer server_tls;
  TlsContext::Pointer peer_tls;

  // For a server that takes turns with another on its ports. Each may be null.
  // Asked before each call but `authenticate`, and each POST, on event loops. An error refuses it.
  std::function<Status()> admit;
  std::function<void()> before_listening;
  std::function<void(Metrics&)> sample;  // As for Metrics::OnScrape.
};

}  // namespace gorgeous
