#pragma once

#include <memory>
#include <string>

#include "common/base/status.h"
#include "common/rpc/address.h"

namespace gorgeous::coordinator {

struct ServerOptions {
  std::string data_folder;
  rpc::Address listen;   // Port 0 picks a free one.
  unsigned threads = 0;  // Event loops. 0 is one for every two cores.
};

// A coordinator. It serves from Start until it is destroyed, which first answers what is in hand.
class Server {
 public:
  static Result<std::unique_ptr<Server>> Start(const ServerOptions& options);

  virtual ~Server() = default;
  virtual const rpc::Address& address() const = 0;
};

}  // namespace gorgeous::coordinator
