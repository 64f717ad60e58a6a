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

  // With TLS if there is a context, which must outlive the call.
  void Connect(const Address& address, const TlsContext* tls, Done done);

  // Takes over an accepted socket.
  Status Adopt(int descriptor, bool ipv6);
  // Shakes hands if that is how the client begins. Otherwise the stream stays plain, so that the
  // client can be told what it lacks.
  void AcceptTls(const TlsContext& tls, Done done);

  bool encrypted() const;
  int descriptor() const;

  // Fails with kCancelled after CancelRead, and with kUnavailable at the stream's end.
  void ReadSome(std::span<char> room, std::function<void(const Status&, std::size_t)> done);
  // Only while no write is pending.
  void CancelRead();

  // Sends what can go at once, which under TLS is nothing, and returns its length. Any thread may
  // call it while no write is pending.
  std::size_t TryWrite(std::string_view bytes) const;
  // `bytes` outlives the call.
  void Write(std::string_view bytes, Done done);

  // Fails what is pending. With nothing pending, any thread may call it.
  void Close();

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace gorgeous::rpc
