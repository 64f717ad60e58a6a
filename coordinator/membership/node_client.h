#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"
#include "coordinator/membership/node_methods.h"
#include "coordinator/membership/node_transport.h"
#include "coordinator/runtime/future.h"

namespace gorgeous::coordinator {

// When a call to a node is given up, and its work there stops.
struct CallLimits {
  // For a step that cannot be undone: fails if nobody waits for it any more.
  Status Check(const Environment& environment) const;

  Clock::time_point deadline;
  Cancellation cancellation;  // Of the client that the call is made for.
  // Usually a call also ends as soon as the node's heartbeats have stopped, so that a frozen node
  // holds nobody up. A patient one does not, since its failure would undo hours of work.
  bool patient = false;
};

// Calls nodes by their ids. Thread-safe; never blocks.
class NodeClient {
 public:
  static constexpr std::chrono::seconds kTimeout{30};

  NodeClient(Runtime& runtime, const Catalog& catalog, const Membership& membership,
             NodeTransport& transport)
      : runtime_(runtime), catalog_(catalog), membership_(membership), transport_(transport) {}

  CallLimits UsualLimits() const { return {runtime_.Now() + kTimeout}; }

  // Fills in the request's envelope, and is done with the request when it returns.
  // done(Result<NodeReply<Request>>) runs once, on the caller's event loop, and must not block.
  template <typename Request, typename Done>
  void Call(std::int64_t node_id, Request& request, const CallLimits& limits, Done done) {
    if (!MustWaitForJoin(node_id, limits)) {
      return Send(node_id, NodeMethod<Request>::kName, request, request.envelope, limits,
                  Decoding<NodeReply<Request>>(std::move(done)));
    }
    const auto kept = std::make_shared<Request>(request);
    SendOnceJoined(node_id, NodeMethod<Request>::kName, kept, kept->envelope, limits,
                   Decoding<NodeReply<Request>>(std::move(done)));
  }

  // The same for coroutines. Start sends the request at once, and Ask waits for its reply too.
  template <typename Request>
  Future<Result<NodeReply<Request>>> Start(std::int64_t node_id, Request& request,
                                           const CallLimits& limits) {
    Future<Result<NodeReply<Request>>> future(runtime_);
    Call(node_id, request, limits,
         [future](Result<NodeReply<Request>> reply) { future.Set(std::move(reply)); });
    return future;
  }
  template <typename Request>
  Task<Result<NodeReply<Request>>> Ask(std::int64_t node_id, Request& request) {
    const auto reply = Start(node_id, request, UsualLimits());
    co_return co_await reply.Get();
  }

  // Reads from a node that has not been let into the cluster, and may not be in the catalog.
  Task<Result<internal::ReadCatalogReply>> ReadCatalog(std::int64_t node_id,
                                                       const std::string& address,
                                                       internal::ReadCatalogRequest& request);

  // Ends the calls whose node has fallen silent or whose client has left. To be called many times a
  // second.
  void Tick();

  // Fails the calls under way, and all later ones. Not to be called from an event loop.
  void Close();

 private:
  using Received = Callback<std::string_view>;

  template <typename Reply, typename Done>
  static Received Decoding(Done done) {
    return [done = std::move(done)](const Result<std::string_view>& message) {
      Reply reply;
      Status status = message.ok() ? rpc::DecodeReply(*message, reply) : message.status();
      if (!status.ok()) return done(Result<Reply>(std::move(status)));
      done(Result<Reply>(std::move(reply)));
    };
  }

  // A node refuses the requests of a coordinator that it has not joined. So just after the start, a
  // call waits for that instead of failing.
  bool MustWaitForJoin(std::int64_t node_id, const CallLimits& limits) const;
  void SendOnceJoined(std::int64_t node_id, const char* method,
                      const std::shared_ptr<const rpc::Struct>& request,
                      internal::Envelope& envelope, const CallLimits& limits, const Received& done);
  // `envelope` is the request's.
  void Send(std::int64_t node_id, const char* method, const rpc::Struct& request,
            internal::Envelope& envelope, const CallLimits& limits, Received done);
  Status CheckIsHeard(std::int64_t node_id) const;

  Runtime& runtime_;
  const Catalog& catalog_;
  const Membership& membership_;
  NodeTransport& transport_;
  std::atomic<bool> closed_ = false;
};

// All of an envelope for the node but its timeout.
internal::Envelope EnvelopeFor(const ClusterView& view, std::int64_t node_id);

}  // namespace gorgeous::coordinator
