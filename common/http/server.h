#pragma once

#include <atomic>
#include <memory>

#include "common/http/router.h"
#include "common/rpc/listener.h"

namespace gorgeous::http {

inline constexpr std::size_t kMaxConnections = 512;

// Serves HTTP/1.1, one request at a time on each connection. Its destructor closes them all and
// waits until no Reply is left, for which the loops must be running.
class Server {
 public:
  // `router` outlives the server.
  Server(rpc::EventLoops& loops, std::unique_ptr<rpc::Listener> listener, const Router& router);

  bool has_requests_in_hand() const { return requests_in_hand_ > 0; }

 private:
  class Connection;

  rpc::EventLoops& loops_;
  const Router& router_;
  std::atomic<std::size_t> requests_in_hand_ = 0;
  std::atomic<std::size_t> arriving_bytes_ = 0;  // Of large bodies.
  const std::unique_ptr<rpc::Listener> listener_;
};

}  // namespace gorgeous::http
