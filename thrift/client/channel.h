#pragma once

#include <thrift/protocol/TBinaryProtocol.h>
#include <thrift/transport/TBufferTransports.h>

#include <chrono>
#include <functional>
#include <memory>
#include <vector>

#include "common/base/clock.h"
#include "common/rpc/address.h"
#include "gen/Gorgeous.h"
#include "thrift/client/client.h"
#include "thrift/client/frame_socket.h"

namespace gorgeous::client {

// What a Channel must know about a call in order to time it out and retry it.
struct CallTraits {
  // Whether the server may get the request twice without harm.
  bool repeatable = false;
  // The time that the request itself lets the server take.
  std::chrono::milliseconds server_time{0};
};

// The connection behind a Client. It sends the generated stub's calls to the active coordinator,
// retries where that is safe, and turns Thrift's exceptions into errors. With several addresses it
// waits for a failover, for up to ClientOptions::outage_patience.
class Channel {
 public:
  using Stub = api::GorgeousClient;

  Channel(std::vector<rpc::Address> addresses, ClientOptions options);

  const ClientOptions& options() const { return options_; }

  // Connects, unless it is connected already.
  Status Connect();

  // Makes one call, as in Call(&Stub::send_search, &Stub::recv_search, request, traits).
  template <typename Request, typename Reply>
  Result<Reply> Call(void (Stub::*send)(const Request&), void (Stub::*receive)(Reply&),
                     const Request& request, const CallTraits& traits) {
    Reply reply;
    RETURN_IF_ERROR(Run([&] { (stub_.*send)(request); }, [&] { (stub_.*receive)(reply); }, traits));
    return reply;
  }

 private:
  using Buffer = apache::thrift::transport::TMemoryBuffer;
  using Protocol = apache::thrift::protocol::TBinaryProtocolT<Buffer>;

  bool has_several() const { return addresses_.size() > 1; }
  Status ConnectToOnly();
  // Connects to the active one of several coordinators. ActiveFinder::Await explains the arguments.
  Status ConnectToActive(Clock::time_point give_up, bool wait_for_restart);
  Status Authenticate();
  Result<std::span<std::uint8_t>> Encode(const std::function<void()>& encode);
  Status RunOnce(const std::function<void()>& encode, const std::function<void()>& decode,
                 const CallTraits& traits);
  Status RunWithFailover(const std::function<void()>& encode, const std::function<void()>& decode,
                         const CallTraits& traits);
  Status Run(const std::function<void()>& encode, const std::function<void()>& decode,
             const CallTraits& traits);
  Result<std::span<std::uint8_t>> Exchange(std::span<const std::uint8_t> request,
                                           const CallTraits& traits);
  Status Decode(std::span<std::uint8_t> reply, const std::function<void()>& decode);
  // Closes the connection, on which a late reply could be mistaken for the next call's, and moves
  // on to the next address. Returns `cause` with the coordinator's address added.
  Status Abandon(const Status& cause);

  std::vector<rpc::Address> addresses_;
  ClientOptions options_;
  std::size_t current_ = 0;
  std::unique_ptr<FrameSocket> socket_;

  std::shared_ptr<Buffer> request_buffer_ = std::make_shared<Buffer>();
  std::shared_ptr<Buffer> reply_buffer_ = std::make_shared<Buffer>();
  std::shared_ptr<Protocol> reply_protocol_ = std::make_shared<Protocol>(reply_buffer_);
  Stub stub_{reply_protocol_, std::make_shared<Protocol>(request_buffer_)};
};

}  // namespace gorgeous::client
