#pragma once

#include <atomic>
#include <memory>

#include "common/http/byte_budget.h"
#include "common/http/router.h"
#include "common/rpc/listener.h"

namespace gorgeous::http {

inline constexpr std::size_t kMaxConnections = 512;
// The most that all connections together hold of request bodies, and of replies that their clients
// have yet to take. Past these, a request is refused as overloaded.
inline constexpr std::size_t kMaxHeldBodyBytes = 64 << 20;
inline constexpr std::size_t kMaxUnsentReplyBytes = 256 << 20;
// Routes that allow a body of this size or more share a limit of their own, so that a few uploads
// cannot shut out the searches.
inline constexpr std::size_t kLeastBulkRouteBytes = 8 << 20;
inline constexpr std::size_t kMaxHeldBulkBodyBytes = 128 << 20;
// A body or a reply up to this size is not counted, and so never refused.
inline constexpr std::size_t kSmallBodyBytes = 64 << 10;

// Serves HTTP/1.1, one request at a time on each connection. Its destructor closes them all and
// waits until every request is answered, for which the loops must be running.
class Server {
 public:
  // `router` outlives the server.
  Server(rpc::EventLoops& loops, std::unique_ptr<rpc::Listener> listener, const Router& router);

  // Whether any request has arrived whole and its reply has not been sent.
  bool has_requests_in_hand() const { return requests_in_hand_ > 0; }

 private:
  class Connection;
  class HangUpWatch;

  rpc::EventLoops& loops_;
  const Router& router_;
  std::atomic<std::size_t> requests_in_hand_ = 0;
  ByteBudget held_bodies_{kMaxHeldBodyBytes};
  ByteBudget held_bulk_bodies_{kMaxHeldBulkBodyBytes};
  ByteBudget unsent_replies_{kMaxUnsentReplyBytes};
  const std::unique_ptr<rpc::Listener> listener_;
};

}  // namespace gorgeous::http
