#pragma once

#include <string>
#include <vector>

#include "common/rpc/address.h"
#include "common/security/tls.h"

namespace gorgeous::coordinator {

// How to reach the etcd that holds the catalog.
struct EtcdOptions {
  std::vector<rpc::Address> members;  // With none, the catalog is in the data folder.
  std::string prefix;                 // Of every key, without a slash at its end.
  TlsContext::Pointer tls;
};

// The values of --etcd and the flags that go with it.
struct EtcdSettings {
  std::string members;
  std::string prefix;
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;
};

// Checks the flags, and loads the certificates that they name.
Result<EtcdOptions> ReadEtcdSettings(const EtcdSettings& settings);

}  // namespace gorgeous::coordinator
