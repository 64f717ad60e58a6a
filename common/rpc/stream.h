#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string_view>

#include "common/rpc/address.h"
#include "common/rpc/event_loop.h"
#include "common/security/tls.h"

namespace gorgeous::rpc {

// A TCP connection on one event loop, with or without TLS. It may have one read and one write
// pending. Each callback runs once, later, on that loop, and must keep the stream alive until then.
class Stream {
 public:
  using Done = std::function<void(const Status&)>;

  explicit Stream(boost::asio::io_context& context);
  ~Stream();

  // Connects, with TLS unless `tls` is null. The context must live until `done` has run.
  void Connect(const Address& address, const TlsContext* tls, Done done);

  // Takes over an accepted socket.
  Status Adopt(int descriptor, bool ipv6);
  // Does the server's side of the TLS handshake, if the client begins with one. Otherwise the
  // stream stays plain, so that the client can be told that it needs TLS.
  void AcceptTls(const TlsContext& tls, Done done);

  bool encrypted() const;
  int descriptor() const;

  // Fails with kCancelled after CancelRead, and with kUnavailable at the stream's end.
  void ReadSome(std::span<char> out, std::function<void(const Status&, std::size_t)> done);
  // Cancels the pending read. Call it only while no write is pending.
  void CancelRead();

  // Sends as much as can go without waiting, and returns that many bytes: always 0 under TLS. Any
  // thread may call it while no write is pending.
  std::size_t TryWrite(std::string_view bytes) const;
  // Sends all of `bytes`, which must stay valid until `done` has run.
  void Write(std::string_view bytes, Done done);

  // Closes the socket, which fails a pending read or write. If none is pending, any thread may
  // call.
  void Close();

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace gorgeous::rpc
