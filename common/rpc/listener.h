#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

#include "common/rpc/stream.h"

namespace gorgeous::rpc {

struct ConnectionLimits {
  // Connections beyond this number are closed at once.
  std::size_t max_connections = 8192;
  // How long a connection may stay unused between requests.
  Clock::duration idle_timeout = std::chrono::minutes(15);
  // How long a client may take to finish the TLS handshake and show a key, to send a request, or to
  // read a reply. A request or a reply gets extra time for its size, at the rate below.
  Clock::duration client_timeout = std::chrono::seconds(30);
  double least_bytes_per_second = 128 << 10;
};

class Accepted;

// Accepts the TCP connections of one port, for Thrift or for HTTP. It limits their number, and
// closes those whose clients are too slow. It keeps one descriptor in reserve, so that it can still
// accept a client, and tell it why, when the process has no other left.
class Listener {
 public:
  // Binds the port, but accepts no connection until Start. `tls` is null for plain TCP.
  static Result<std::unique_ptr<Listener>> Open(EventLoops& loops, const Address& address,
                                                const ConnectionLimits& limits,
                                                TlsContext::Pointer tls);

  struct State;
  explicit Listener(std::shared_ptr<State> state) : state_(std::move(state)) {}
  // Shuts every connection, and waits until no Accepted is left. The loops must be running.
  ~Listener();  // NOLINT(bugprone-exception-escape)

  const Address& address() const;
  std::size_t connections() const;

  // Starts accepting. `serve` is called for each connection, on its loop, after any TLS handshake.
  void Start(std::function<void(std::shared_ptr<Accepted>)> serve);
  // Closes the port, and leaves open connections alone. Do not call it from an event loop.
  void StopAccepting();

 private:
  const std::shared_ptr<State> state_;
};

// One client's connection, with its timeouts. The owner reports each phase of a request through the
// methods below, and each phase has a deadline. The listener checks those periodically and shuts an
// overdue socket down, which fails the pending read or write. So moving a deadline costs no system
// call.
class Accepted {
 public:
  Accepted(Listener::State& listener, std::size_t loop, std::uint64_t id, Status shortage);
  ~Accepted();

  Stream& stream() { return stream_; }
  std::size_t loop() const { return loop_; }
  std::uint64_t id() const { return id_; }
  // Whether the port requires TLS and the client connected without it.
  bool lacks_tls() const;
  // An error if the connection took the reserve descriptor, which others may be waiting for. Refuse
  // its request with that error. It is soon closed in any case.
  const Status& shortage() const { return shortage_; }

  // Call these on the loop. NoteInput says that `bytes` more of an unfinished request have arrived,
  // which starts or extends its deadline. EndInput clears that deadline.
  void NoteInput(std::size_t bytes);
  void EndInput();

  // The thread that is answering the request calls these three. No deadline applies after
  // BeginWork, and BeginOutput sets the one for reading a reply of `bytes`.
  void BeginWork() { client_due_ = idle_due_ = Clock::time_point::max(); }
  void BeginOutput(std::size_t bytes);
  // Starts the idle timeout if the client is `known`, that is, has shown a key or needs none. Any
  // other must show one within the client timeout, counted from when it connected. An idle
  // connection is not closed before `kept_until`.
  void AwaitRequest(bool known, Clock::time_point kept_until = {});

  // `how` is as for shutdown(2). Any thread may call.
  void Shutdown(int how) const;
  // Shuts the socket down and discards unsent data, which the kernel would retry for minutes.
  void CutOff() const;
  bool IsOverdue(Clock::time_point now) const;

 private:
  Clock::duration TimeFor(std::size_t bytes) const;

  Listener::State& listener_;
  const std::size_t loop_;
  const std::uint64_t id_;
  const Status shortage_;
  const Clock::time_point opened_at_ = Clock::now();
  Stream stream_;
  std::atomic<Clock::time_point> input_due_ = Clock::time_point::max();
  // By when the client must have shown a key, or read the reply.
  std::atomic<Clock::time_point> client_due_;
  // Applies only while no request is arriving.
  std::atomic<Clock::time_point> idle_due_ = Clock::time_point::max();
};

}  // namespace gorgeous::rpc
