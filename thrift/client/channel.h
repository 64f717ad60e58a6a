#pragma once

#include <thrift/protocol/TBinaryProtocol.h>
#include <thrift/transport/TBufferTransports.h>

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "common/base/clock.h"
#include "common/rpc/address.h"
#include "gen/Gorgeous.h"
#include "thrift/client/client.h"
#include "thrift/client/frame_socket.h"
#include "thrift/client/readers.h"
#include "thrift/client/time_limit.h"

namespace gorgeous::client {

// What a Channel must know about a call in order to time it out and retry it.
struct CallTraits {
  // Whether the server may get the request twice without harm.
  bool repeatable = false;
  RequestTime time;
};

// The connection behind a Client. It sends the generated stub's calls to the active coordinator,
// retries where that is safe, and turns Thrift's exceptions into errors. With several addresses it
// waits for a failover, for up to ClientOptions::outage_patience. Searches and reads go to all
// coordinators in turn, and wait for a failover only if none can answer. Nothing outlasts the
// call's TimeLimit.
class Channel {
 public:
  using Stub = api::GorgeousClient;

  Channel(std::vector<rpc::Address> addresses, ClientOptions options);

  const ClientOptions& options() const { return options_; }

  bool connected() const { return socket_ != nullptr; }

  // Connects, unless it is connected already. Gives up at `end`. While none of several coordinators
  // is active, it is enough that a standby serves reads.
  Status Connect(Clock::time_point end);

  // Makes one call, as in Call(&Stub::send_search, &Stub::recv_search, request, traits).
  template <typename Request, typename Reply>
  Result<Reply> Call(void (Stub::*send)(const Request&), void (Stub::*receive)(Reply&),
                     const Request& request, const CallTraits& traits) {
    const TimeLimit limit(traits.time, options_.call_timeout);
    std::optional<Request> timed;
    const auto encode = [&] {
      if constexpr (requires { request.timeout_ms; }) {
        if (const std::optional<std::int32_t> left_ms = limit.ServerTimeoutMs()) {
          if (!timed) timed = request;
          timed->__set_timeout_ms(*left_ms);
        }
      }
      (stub_.*send)(timed ? *timed : request);
    };
    Reply reply;
    const auto decode = [&] { (stub_.*receive)(reply); };
    constexpr bool kReads = std::is_same_v<Request, api::SearchRequest> ||
                            std::is_same_v<Request, api::GetPointsRequest> ||
                            std::is_same_v<Request, api::ScrollPointsRequest> ||
                            std::is_same_v<Request, api::CountPointsRequest>;
    // A std::function holds a reference without allocating.
    RETURN_IF_ERROR(
        Run({std::cref(encode), std::cref(decode), traits.repeatable, kReads, limit.end()}));
    return reply;
  }

 private:
  using Buffer = apache::thrift::transport::TMemoryBuffer;
  using Protocol = apache::thrift::protocol::TBinaryProtocolT<Buffer>;

  struct PendingCall {
    std::function<void()> encode;  // Called for each try, since the time that is left changes.
    std::function<void()> decode;
    bool repeatable = false;
    bool reads = false;  // Any coordinator serves it.
    Clock::time_point end;
  };

  bool has_several() const { return addresses_.size() > 1; }
  Status ConnectToOnly(Clock::time_point end);
  // Connects to the active one of several coordinators. ActiveFinder::Await explains the arguments.
  Status ConnectToActive(Clock::time_point give_up, Clock::time_point end, bool wait_for_restart);
  Status Authenticate(Clock::time_point end);
  Result<std::span<std::uint8_t>> Encode(const std::function<void()>& encode);
  Status RunOnce(const PendingCall& call);
  Status RunWithFailover(const PendingCall& call);
  Status RunOnAny(const PendingCall& call);
  Status Run(const PendingCall& call);
  Result<std::span<std::uint8_t>> Exchange(std::span<const std::uint8_t> request,
                                           Clock::time_point end);
  Status Decode(std::span<std::uint8_t> reply, const std::function<void()>& decode);
  // The same for any connection. It sets `must_leave` if that one is of no further use.
  Status Decode(std::span<std::uint8_t> reply, const std::function<void()>& decode,
                bool& must_leave);
  // Closes the connection, on which a late reply could be mistaken for the next call's, and moves
  // on to the next address. Returns `cause` with the coordinator's address added.
  Status Abandon(const Status& cause);

  std::vector<rpc::Address> addresses_;
  ClientOptions options_;
  std::size_t current_ = 0;
  std::unique_ptr<FrameSocket> socket_;
  Readers readers_{addresses_, options_};

  std::shared_ptr<Buffer> request_buffer_ = std::make_shared<Buffer>();
  std::shared_ptr<Buffer> reply_buffer_ = std::make_shared<Buffer>();
  std::shared_ptr<Protocol> reply_protocol_ = std::make_shared<Protocol>(reply_buffer_);
  Stub stub_{reply_protocol_, std::make_shared<Protocol>(request_buffer_)};
};

}  // namespace gorgeous::client
