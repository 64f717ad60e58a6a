#pragma once

#include <string>

#include "coordinator/server.h"

namespace gorgeous::coordinator {

// The values of --etcd and the flags that go with it.
struct EtcdSettings {
  std::string members;
  std::string prefix;
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;
};

Result<EtcdOptions> ReadEtcdSettings(const EtcdSettings& settings);

}  // namespace gorgeous::coordinator
