#pragma once

#include <memory>
#include <string>

#include "common/base/status.h"
#include "common/server/port_options.h"
#include "coordinator/election/etcd_settings.h"
#include "coordinator/service/service_options.h"

namespace gorgeous::coordinator {

struct ServerOptions {
  std::string data_folder;
  PortOptions ports;
  unsigned threads = 0;  // Event loops. 0 is one for every two cores.
  ServiceOptions service;
  EtcdOptions etcd;
  std::string advertise;  // HOST[:PORT], by which the other coordinators name this one.
};

// A coordinator, alone or as one of several on etcd. It serves from Start until it is destroyed,
// which first answers the requests in hand.
class Server {
 public:
  static Result<std::unique_ptr<Server>> Start(ServerOptions options);

  virtual ~Server() = default;
  // Its Thrift port. HTTP is on the next.
  virtual const rpc::Address& address() const = 0;
};

}  // namespace gorgeous::coordinator
