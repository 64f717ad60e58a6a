#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "common/rpc/event_loop.h"
#include "common/security/tls.h"

namespace gorgeous::rpc {

// How a new connection begins.
struct ConnectOptions {
  TlsContext::Pointer tls;  // Null for none.
  // A frame to send ahead of the first request, or "", and the judge of its reply's message.
  std::string greeting;
  std::function<Status(std::string_view)> check_greeting;
};

// Exchanges frames with other servers over persistent connections, one exchange at a time on each.
// Every loop has its own pool, so a request that is passed on never changes threads. Thread-safe.
class FrameClient {
 public:
  // The reply's message is valid during the call only.
  using Done = std::function<void(const Result<std::string_view>&)>;

  // Further exchanges with one address, from one loop, are refused as overloaded.
  static constexpr std::size_t kMaxConnections = 4096;

  FrameClient(EventLoops& loops, std::uint32_t max_frame_bytes, ConnectOptions connect_options);
  // Close must have been called, and the loops must have stopped since.
  ~FrameClient();

  // Sends `frame`, length included, to "HOST:PORT". `done` runs once, perhaps before this returns:
  // on the caller's loop, or on the first if the caller is on none. Nothing is ever sent twice.
  void Exchange(const std::string& address, std::string frame, Clock::time_point deadline,
                Done done);

  // Fails the exchanges under way, and all later ones. Not to be called from a loop.
  void Close();

  struct Pool;

 private:
  EventLoops& loops_;
  const ConnectOptions connect_options_;
  std::vector<std::unique_ptr<Pool>> pools_;  // One a loop.
};

}  // namespace gorgeous::rpc
