#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

#include "common/rpc/stream.h"

namespace gorgeous::rpc {

struct ConnectionLimits {
  // Further connections are closed at once.
  std::size_t max_connections = 8192;
  // Between requests.
  Clock::duration idle_timeout = std::chrono::minutes(15);
  // To shake hands and show a key, to send a request, or to take a reply. A request or a reply
  // gets longer by its size, at the rate below.
  Clock::duration client_timeout = std::chrono::seconds(30);
  double least_bytes_per_second = 128 << 10;
};

class Accepted;

// Takes a port's connections, and closes those whose clients are too slow.
class Listener {
 public:
  // Takes the port, but accepts nobody until Start. `tls` may be null.
  static Result<std::unique_ptr<Listener>> Open(EventLoops& loops, const Address& address,
                                                const ConnectionLimits& limits,
                                                TlsContext::Pointer tls);

  struct State;
  explicit Listener(std::shared_ptr<State> state) : state_(std::move(state)) {}
  // Shuts every connection, and waits until no Accepted is left. The loops must be running.
  ~Listener();  // NOLINT(bugprone-exception-escape)

  const Address& address() const;
  std::size_t connections() const;

  // `serve` runs on the connection's loop, after any handshake.
  void Start(std::function<void(std::shared_ptr<Accepted>)> serve);
  // Not to be called from a loop.
  void StopAccepting();

 private:
  const std::shared_ptr<State> state_;
};

// A client's connection. Its owner says what it waits for. If that takes too long, the socket is
// shut down, which fails the pending read or write. Moving a limit costs no system call.
class Accepted {
 public:
  Accepted(Listener::State& listener, std::size_t loop, std::uint64_t id);
  ~Accepted();

  Stream& stream() { return stream_; }
  std::size_t loop() const { return loop_; }
  std::uint64_t id() const { return id_; }
  // Whether the port is for TLS and the client came without.
  bool lacks_tls() const;

  // For the loop. A request has begun to arrive, and this much more of it is in.
  void NoteInput(std::size_t bytes);
  void EndInput();

  // For whoever has the request in hand.
  void BeginWork() { turn_due_ = idle_due_ = Clock::time_point::max(); }
  void BeginOutput(std::size_t bytes);
  // A client that is not `known` by a key has only the time that it had when it connected.
  void AwaitRequest(bool known);

  // `how` is as for shutdown(2). Any thread may call.
  void Shutdown(int how) const;
  // Also drops what is unsent, which the kernel would go on offering for minutes.
  void CutOff() const;
  bool IsOverdue(Clock::time_point now) const;

 private:
  Clock::duration TimeFor(std::size_t bytes) const;

  Listener::State& listener_;
  const std::size_t loop_;
  const std::uint64_t id_;
  const Clock::time_point opened_at_ = Clock::now();
  Stream stream_;
  std::atomic<Clock::time_point> input_due_ = Clock::time_point::max();
  std::atomic<Clock::time_point> turn_due_;
  std::atomic<Clock::time_point> idle_due_ = Clock::time_point::max();  // Unless input has begun.
};

}  // namespace gorgeous::rpc
