#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/cancellation.h"
#include "common/base/status.h"
#include "common/rpc/event_loop.h"
#include "common/security/tls.h"

namespace gorgeous::rpc {

// How a new connection is secured and authenticated.
struct ConnectOptions {
  TlsContext::Pointer tls;  // Null for none.
  // A frame to send before the first request, such as a call of `authenticate`, or "" for none.
  // `check_greeting` is given the reply's message, and an error from it closes the connection.
  std::string greeting;
  std::function<Status(std::string_view)> check_greeting;
};

// What a caller expects of an exchange, apart from its deadline.
struct Interest {
  std::int64_t server_id = 0;  // The caller's own name for the server, or 0.
  Cancellation cancellation;
  // Its request and its reply are small, so that it holds up no other on a connection that they
  // share. Only servers may make such exchanges.
  bool is_brief = false;
};

// Sends frames to other servers and receives their replies, over pooled connections. An exchange is
// one request with its reply. Brief ones share a multiplexed connection, and any other has one to
// itself. Each event loop has its own pool, so a server can forward a request without changing
// threads. Thread-safe.
class FrameClient {
 public:
  // Receives the reply's message, which is valid only until the callback returns.
  using Done = std::function<void(const Result<std::string_view>&)>;

  // The most exchanges from one loop to one address. Further ones fail as overloaded.
  static constexpr std::size_t kMaxExchanges = 4096;

  FrameClient(EventLoops& loops, std::uint32_t max_frame_bytes, ConnectOptions connect_options);
  // Before destroying it, call Close and then stop the loops.
  ~FrameClient();

  // Sends `frame`, length included, to "HOST:PORT". `done` runs once, perhaps before this returns:
  // on the caller's loop, or on the first if the caller is on none. Nothing is ever sent twice.
  void Exchange(const std::string& address, std::string frame, Clock::time_point deadline,
                Done done, Interest interest = {});

  // Fails the exchanges whose `server_id` fails `check`, and tells their servers to stop
  // their work. It does so too for those that five calls in a row have found cancelled. That delay
  // is for a client that closes only its sending side, and still awaits the reply.
  void AbandonUnwanted(const std::function<Status(std::int64_t)>& check);

  // Fails the exchanges under way, and all later ones. Not to be called from a loop.
  void Close();

  struct Pool;

 private:
  EventLoops& loops_;
  const ConnectOptions connect_options_;
  std::vector<std::unique_ptr<Pool>> pools_;  // One a loop.
};

}  // namespace gorgeous::rpc
