#pragma once

#include <cstdint>
#include <future>
#include <memory>
#include <string_view>

#include "common/base/callback.h"
#include "common/base/clock.h"
#include "common/rpc/codec.h"
#include "coordinator/membership/node_methods.h"

namespace gorgeous::coordinator {

// When a call to a node that does not answer is given up.
enum class WaitPolicy : std::uint8_t {
  kUntilDeadline,
  // Also as soon as the node's heartbeats have stopped, so that a frozen node holds nobody up.
  kWhileNodeIsHeard,
};

// Calls nodes by their ids. It is the coordinator's only way to a node, so a test can put simulated
// nodes behind it. RpcNodeClient is the real one. Thread-safe; never blocks.
class NodeClient {
 public:
  static constexpr std::chrono::seconds kTimeout{30};

  virtual ~NodeClient() = default;

  // Fills in the request's node and term, and is done with the request when it returns.
  // done(Result<NodeReply<Request>>) runs once and must not block. With kUntilDeadline it runs on
  // the caller's event loop.
  template <typename Request, typename Done>
  void Call(std::int64_t node_id, Request& request, Clock::time_point deadline, WaitPolicy policy,
            Done done) {
    using Reply = NodeReply<Request>;
    request.envelope.node_id = node_id;
    request.envelope.term = term();
    request.envelope.timeout_ms = static_cast<std::int32_t>(std::max<std::int64_t>(
        1, std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now()).count()));
    Send(node_id, NodeMethod<Request>::kName, request, deadline, policy,
         [done = std::move(done)](const Result<std::string_view>& message) {
           Reply reply;
           Status status = message.ok() ? rpc::DecodeReply(*message, reply) : message.status();
           if (!status.ok()) return done(Result<Reply>(std::move(status)));
           done(Result<Reply>(std::move(reply)));
         });
  }

  // The same with a future and the usual timeout, for threads that may wait. Event loops may not.
  template <typename Request>
  std::future<Result<NodeReply<Request>>> Start(std::int64_t node_id, Request& request,
                                                WaitPolicy policy = WaitPolicy::kWhileNodeIsHeard) {
    using Outcome = Result<NodeReply<Request>>;
    const auto promise = std::make_shared<std::promise<Outcome>>();
    Call(node_id, request, Clock::now() + kTimeout, policy,
         [promise](Outcome reply) { promise->set_value(std::move(reply)); });
    return promise->get_future();
  }

 protected:
  // This coordinator's.
  virtual std::int64_t term() const = 0;

  // `done` gets the reply's message as common/rpc/codec.h encodes it, valid during that call only.
  virtual void Send(std::int64_t node_id, const char* method, const rpc::Struct& request,
                    Clock::time_point deadline, WaitPolicy policy,
                    Callback<std::string_view> done) = 0;
};

}  // namespace gorgeous::coordinator
