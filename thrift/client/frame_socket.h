#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/rpc/address.h"
#include "common/security/tls.h"

namespace gorgeous::client {

// When to stop waiting for a socket: at a time, or earlier if `interruption` says so.
struct Deadline {
  Deadline(Clock::time_point time, std::function<Status()> reason = {})
      : at(time), interruption(std::move(reason)) {}

  Clock::time_point at;
  // If set, it is called every few hundredths of a second while the peer is silent. An error from
  // it ends the wait.
  std::function<Status()> interruption;
};

// A TCP connection that carries Thrift's frames. Unlike TFramedTransport over TSocket it keeps one
// deadline for a whole call, and a small call costs it two system calls. After an error it is of
// no further use.
class FrameSocket {
 public:
  // Connects, with TLS unless `tls` is null.
  static Result<FrameSocket> Connect(const rpc::Address& server, const TlsContext* tls,
                                     const Deadline& deadline);

  FrameSocket(FrameSocket&& other) noexcept;
  FrameSocket& operator=(FrameSocket&& other) noexcept;
  ~FrameSocket();

  Status Send(std::span<const std::uint8_t> message, const Deadline& deadline) const;

  // Returns the next frame's message, which is valid until the next call.
  Result<std::span<std::uint8_t>> Receive(const Deadline& deadline);

  // Whether the peer has closed the connection. Call it only while no reply is due.
  bool PeerClosed() const;

 private:
  explicit FrameSocket(int descriptor) : descriptor_(descriptor) {}

  Status SendPlain(std::span<const std::uint8_t> head, std::span<const std::uint8_t> rest,
                   const Deadline& deadline) const;
  Result<std::size_t> ReceivePlain(std::span<std::uint8_t> out, const Deadline& deadline) const;
  Status ShakeHands(TlsSession session, const Deadline& deadline);
  // Repeats an OpenSSL call until it succeeds, moving the bytes that it wants between its buffers
  // and the socket. Returns the call's result.
  Result<std::size_t> RunTls(const std::function<int()>& step, const Deadline& deadline) const;
  Status ReceiveAtLeast(std::size_t wanted_bytes, std::size_t& filled_bytes,
                        const Deadline& deadline);

  int descriptor_;
  // It reads and writes memory buffers, so encrypted bytes use the same socket code as plain ones.
  TlsSession tls_;
  std::vector<std::uint8_t> buffer_;
};

}  // namespace gorgeous::client
