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

using Deadline = std::chrono::steady_clock::time_point;

// A TCP connection that carries Thrift's frames. Unlike TFramedTransport over TSocket it keeps one
// deadline for a whole call, and a small call costs it two system calls. After an error it is of
// no further use.
class FrameSocket {
 public:
  // `tls` may be null.
  static Result<FrameSocket> Connect(const rpc::Address& server, const TlsContext* tls,
                                     Deadline deadline);

  FrameSocket(FrameSocket&& other) noexcept;
  FrameSocket& operator=(FrameSocket&& other) noexcept;
  ~FrameSocket();

  Status Send(std::span<const std::uint8_t> message, Deadline deadline) const;

  // Returns the next frame's message, which is valid until the next call.
  Result<std::span<std::uint8_t>> Receive(Deadline deadline);

  // Whether the peer has hung up. Only for a connection on which no reply is due.
  bool PeerClosed() const;

 private:
  explicit FrameSocket(int descriptor) : descriptor_(descriptor) {}

  Status SendPlain(std::span<const std::uint8_t> head, std::span<const std::uint8_t> rest,
                   Deadline deadline) const;
  Result<std::size_t> ReceivePlain(std::span<std::uint8_t> room, Deadline deadline) const;
  Status ShakeHands(TlsSession session, Deadline deadline);
  // Repeats an OpenSSL call until it returns a count, carrying its bytes both ways.
  Result<std::size_t> RunTls(const std::function<int()>& step, Deadline deadline) const;
  Status ReceiveAtLeast(std::size_t wanted_bytes, std::size_t& filled_bytes, Deadline deadline);

  int descriptor_;
  TlsSession tls_;  // Works on memory, so that its bytes take the same way as plain ones.
  std::vector<std::uint8_t> buffer_;
};

}  // namespace gorgeous::client
