#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "common/base/cancellation.h"
#include "common/metrics/metrics.h"
#include "common/rpc/listener.h"
#include "common/security/keyring.h"

namespace gorgeous::rpc {

// The way back to the sender of one request.
class Responder : public Cancellation::Source {
 public:
  bool cancelled() const final { return hung_up; }

  // Sends a whole frame, length included, or nothing if `frame` is empty, and lets the connection
  // go on to its next request. Call it once for each request, from any thread. Never blocks.
  virtual void Respond(std::string frame) = 0;

  // Unique within the server.
  virtual std::uint64_t connection_id() const = 0;

  std::atomic<Role> role = Role::kAnonymous;
  // Whether the client has closed its side.
  std::atomic<bool> hung_up = false;
};

class FrameHandler {
 public:
  virtual ~FrameHandler() = default;

  // That of a new connection.
  virtual Role InitialRole() const = 0;

  // Runs on an event loop. `message` is valid during the call only.
  virtual void Handle(std::string_view message, std::shared_ptr<Responder> responder) = 0;

  // The frame that tells a client why its message, which starts with `head`, was not handled.
  virtual std::string Refusal(std::string_view head, const Status& why) const = 0;

  // Runs on any thread, once the connection has closed and its last request has been answered.
  virtual void Disconnected(std::uint64_t connection_id) = 0;
};

struct ServerLimits {
  std::uint32_t max_frame_bytes = 0;
  // Once all connections together buffer this much, large requests are refused as overloaded, and
  // at twice this, any that needs more room. As much may wait to be sent; then a client that does
  // not take a large reply is cut off.
  std::size_t max_buffered_bytes = std::size_t{512} << 20;
};

// Serves length-prefixed frames over TCP. A connection has one request in hand at a time, so its
// replies are in order and a client that does not read them stalls only itself.
class FrameServer {
 public:
  // Serves nobody until Start.
  FrameServer(EventLoops& loops, std::unique_ptr<Listener> listener, const ServerLimits& limits);
  // Closes every connection, and waits until no Responder is left. The loops must be running.
  ~FrameServer();

  const Address& address() const;

  // `handler` must outlive the server. Unless it is `ready`, requests are refused as unavailable
  // until BecomeReady, so that no caller waits out its deadline.
  void Start(FrameHandler& handler, bool ready = true);
  void BecomeReady();

  // Takes no more connections, and refuses further requests as unavailable.
  void BeginDrain();
  // Waits until the requests in hand are answered, and returns whether they were.
  bool AwaitDrained(Clock::duration timeout);

  void Sample(Metrics& metrics) const;

  struct State;

 private:
  const std::unique_ptr<State> state_;
  const std::unique_ptr<Listener> listener_;
};

}  // namespace gorgeous::rpc
