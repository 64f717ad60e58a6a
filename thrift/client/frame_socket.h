#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "common/base/status.h"
#include "common/rpc/address.h"
#include "common/security/tls.h"

namespace gorgeous::client {

// When a wait ends.
struct Deadline {
  Deadline(std::chrono::steady_clock::time_point time, std::function<Status()> reason = {})
      : at(time), interruption(std::move(reason)) {}

  std::chrono::steady_clock::time_point at;
  // If set, it is asked every few hundredths of a second of silence. An error ends the wait.
  std::function<Status()> interruption;
};

// A TCP connection that carries Thrift's frames. Unlike TFramedTransport over TSocket it keeps one
// deadline for a whole call, and a small call costs it two system calls. After an error it is of
// no further use.
class FrameSocket {
 public:
  // `tls` may be null.
  static Result<FrameSocket> Connect(const rpc::Address& server, const TlsContext* tls,
                                     const Deadline& deadline);

  FrameSocket(FrameSocket&& other) noexcept;
  FrameSocket& operator=(FrameSocket&& other) noexcept;
  ~FrameSocket();

  Status Send(std::span<const std::uint8_t> message, const Deadline& deadline) const;

  // Returns the next frame's message, which is valid until the next call.
  Result<std::span<std::uint8_t>> Receive(const Deadline& deadline);

  // Whether the peer has hung up. Only for a connection on which no reply is due.
  bool PeerClosed() const;

 private:
  explicit FrameSocket(int descriptor) : descriptor_(descriptor) {}

  Status SendPlain(std::span<const std::uint8_t> head, std::span<const std::uint8_t> rest,
                   const Deadline& deadline) const;
  Result<std::size_t> ReceivePlain(std::span<std::uint8_t> room, const Deadline& deadline) const;
  Status ShakeHands(TlsSession session, const Deadline& deadline);
  // Repeats an OpenSSL call until it returns a count, carrying its bytes both ways.
  Result<std::size_t> RunTls(const std::function<int()>& step, const Deadline& deadline) const;
  Status ReceiveAtLeast(std::size_t wanted_bytes, std::size_t& filled_bytes,
                        const Deadline& deadline);

  int descriptor_;
  TlsSession tls_;  // Works on memory, so that its bytes take the same way as plain ones.
  std::vector<std::uint8_t> buffer_;
};

}  // namespace gorgeous::client
