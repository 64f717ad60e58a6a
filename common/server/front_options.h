#pragma once

#include <string>

#include "common/rpc/listener.h"
#include "common/security/keyring.h"

namespace gorgeous {

struct FrontOptions {
  rpc::Address listen;  // Port 0 picks two free ones in a row.
  rpc::ConnectionLimits connections;

  Keyring keyring;             // With the cluster secret.
  std::string cluster_secret;  // The one to show to other servers.
  bool allow_unauthenticated = false;

  // Both or neither.
  TlsContext::Pointer server_tls;
  TlsContext::Pointer peer_tls;
};

}  // namespace gorgeous
