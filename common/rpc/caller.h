#pragma once

#include <cstdint>
#include <future>
#include <memory>
#include <string>

#include "common/rpc/codec.h"
#include "common/rpc/frame_client.h"

namespace gorgeous::rpc {

// Calls the Thrift methods of other servers, asynchronously. It encodes requests and decodes
// replies for a FrameClient, whose rules for threads and shutdown apply here too.
class Caller {
 public:
  Caller(EventLoops& loops, std::uint32_t max_frame_bytes, ConnectOptions connect_options = {})
      : frames_(loops, max_frame_bytes, std::move(connect_options)),
        max_frame_bytes_(max_frame_bytes) {}

  // Sends a call. `request` is encoded before this returns, so it need not live on.
  // done(Result<Reply>) runs exactly once, and must not block.
  template <typename Reply, typename Done>
  void Call(const std::string& address, const char* method, const Struct& request,
            Clock::time_point deadline, Done done) {
    Result<std::string> frame = EncodeCall({.method = method}, request, max_frame_bytes_);
    if (!frame.ok()) return done(Result<Reply>(frame.status()));
    frames_.Exchange(address, *std::move(frame), deadline,
                     [done = std::move(done)](const Result<std::string_view>& message) {
                       Reply reply;
                       Status status =
                           message.ok() ? DecodeReply(*message, reply) : message.status();
                       if (!status.ok()) return done(Result<Reply>(std::move(status)));
                       done(Result<Reply>(std::move(reply)));
                     });
  }

  // Sends a call, and returns a future for its reply. Never wait for that on an event loop.
  template <typename Reply>
  std::future<Result<Reply>> Start(const std::string& address, const char* method,
                                   const Struct& request, Clock::duration timeout) {
    const auto promise = std::make_shared<std::promise<Result<Reply>>>();
    std::future<Result<Reply>> future = promise->get_future();
    Call<Reply>(address, method, request, Clock::now() + timeout,
                [promise](Result<Reply> reply) { promise->set_value(std::move(reply)); });
    return future;
  }

  void Close() { frames_.Close(); }

 private:
  FrameClient frames_;
  const std::uint32_t max_frame_bytes_;
};

}  // namespace gorgeous::rpc
