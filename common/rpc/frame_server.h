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

// Whether a connection has closed, at least on the client's side. It outlives the connection, and
// holds nothing else of it.
struct HangUp final : Cancellation::Source {
  bool cancelled() const override { return happened; }

  std::atomic<bool> happened = false;
};

// A handler's view of the connection that a request came on: it sends the reply, and knows the
// client's role and whether the client has gone.
class Responder {
 public:
  virtual ~Responder() { hang_up->happened = true; }

  // Sends a whole frame, length included, and lets the connection go on to its next request. Call
  // it once for each request, from any thread. Never blocks.
  virtual void Respond(std::string frame) = 0;

  // Identifies the connection among all that this server has accepted.
  virtual std::uint64_t connection_id() const = 0;

  std::atomic<Role> role = Role::kAnonymous;
  const std::shared_ptr<HangUp> hang_up = std::make_shared<HangUp>();
  // Until then the connection is not closed for being idle.
  std::atomic<Clock::time_point> kept_until = Clock::time_point();
};

// What a FrameServer passes its requests to. Service, in service.h, is the one for Thrift.
class FrameHandler {
 public:
  virtual ~FrameHandler() = default;

  // The role of a connection that has not shown a key yet.
  virtual Role InitialRole() const = 0;

  // Starts on one request. It runs on an event loop, and `message` is valid only until it returns.
  virtual void Handle(std::string_view message, std::shared_ptr<Responder> responder) = 0;

  // Returns the frame that tells a client why its message was not handled. `head` is as much of the
  // start of that message as has arrived.
  virtual std::string Refusal(std::string_view head, const Status& why) const = 0;

  // Runs on any thread, once the connection has closed and its last request has been answered.
  virtual void Disconnected(std::uint64_t connection_id) = 0;
};

struct ServerLimits {
  std::uint32_t max_frame_bytes = 0;
  // Bounds the memory of all connections together. Once their input buffers hold this much, large
  // requests are refused as overloaded; at twice this, so is any request whose buffer must grow.
  // The same amount of replies may wait to be sent. Beyond that, a client that does not read a
  // large reply at once is disconnected.
  std::size_t max_buffered_bytes = std::size_t{512} << 20;
};

// Serves length-prefixed frames over TCP. A connection has one request in flight at a time, so its
// replies are in order, and a client that does not read them stalls only itself. Another server may
// instead multiplex its connection (see multiplexing.h).
class FrameServer {
 public:
  // No connection is accepted until Start.
  FrameServer(EventLoops& loops, std::unique_ptr<Listener> listener, const ServerLimits& limits);
  // Closes every connection, and waits until no Responder is left. The loops must be running.
  ~FrameServer();

  const Address& address() const;

  // Starts accepting connections. `handler` must outlive the server. Unless `ready` is true,
  // requests are refused as unavailable until BecomeReady, which spares callers a wait while the
  // process starts up.
  void Start(FrameHandler& handler, bool ready = true);
  void BecomeReady();

  // Takes no more connections, and refuses further requests as unavailable.
  void BeginDrain();
  // Waits until the requests in flight have been answered. Returns false if `timeout` passes first.
  bool AwaitDrained(Clock::duration timeout);

  void Sample(Metrics& metrics) const;

  struct State;

 private:
  const std::unique_ptr<State> state_;
  const std::unique_ptr<Listener> listener_;
};

}  // namespace gorgeous::rpc
