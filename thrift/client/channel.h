#pragma once

#include <thrift/protocol/TBinaryProtocol.h>
#include <thrift/transport/TBufferTransports.h>

#include <chrono>
#include <functional>
#include <memory>
#include <vector>

#include "common/rpc/address.h"
#include "gen/Gorgeous.h"
#include "thrift/client/client.h"
#include "thrift/client/frame_socket.h"

namespace gorgeous::client {

struct CallTraits {
  // Whether the server may get the request twice without harm.
  bool repeatable = false;
  // The time that the request itself lets the server take.
  std::chrono::milliseconds server_time{0};
};

// Carries calls of the generated client to the active coordinator, and turns Thrift's exceptions
// into errors. With several addresses it waits out a takeover, for up to the outage patience.
class Channel {
 public:
  using Stub = api::GorgeousClient;

  Channel(std::vector<rpc::Address> addresses, ClientOptions options);

  const ClientOptions& options() const { return options_; }

  // Does nothing if there is a connection.
  Status Connect();

  // Call(&Stub::send_search, &Stub::recv_search, request, traits)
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
  // Returns at `give_up`, or unless `patient`, once it is plain that no coordinator runs.
  Status ConnectToActive(std::chrono::steady_clock::time_point give_up, bool patient);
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
  // Closes the connection, on which a late reply could pass for the next call's.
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
