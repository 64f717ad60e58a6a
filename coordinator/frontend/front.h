#pragma once

#include <functional>

#include "common/server/ports.h"
#include "coordinator/frontend/rest/rest_api.h"
#include "coordinator/frontend/server.h"
#include "coordinator/frontend/thrift_frontend.h"

namespace gorgeous::coordinator {

// A coordinator's event loops and its two ports, with all that is served on them. They stay open
// whatever its role.
class Front {
 public:
  explicit Front(const ServerOptions& options);

  rpc::EventLoops& loops() { return loops_; }
  ServerPorts& ports() { return ports_; }
  const rpc::Address& address() const { return ports_.address(); }

  // Takes the ports. `serves` answers /servingz. What the arguments refer to must live until Close.
  Status Listen(Service& service, Forwarder* forwarder, const FindActive& active,
                const std::function<Status()>& serves);
  // Starts to answer calls.
  void Serve();
  void BeginDrain();
  void LogActive(const Components& parts) const;
  // Closes the ports, and stops the loops.
  void Close();

 private:
  rpc::EventLoops loops_;
  ServerPorts ports_;
  FindActive active_;
  std::atomic<bool> serving_ = false;
  std::optional<RestApi> rest_;
};

}  // namespace gorgeous::coordinator
