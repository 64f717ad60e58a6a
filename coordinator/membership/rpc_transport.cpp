#include "coordinator/membership/rpc_transport.h"

#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {

RpcTransport::RpcTransport(rpc::EventLoops& loops, rpc::ConnectOptions options)
    : frames_(loops, kMaxInternalFrameBytes, std::move(options)) {}

void RpcTransport::Send(const Exchange& exchange, Callback<std::string_view> done) {
  Result<std::string> frame =
      rpc::EncodeCall({.method = exchange.method}, exchange.request, kMaxInternalFrameBytes);
  if (!frame.ok()) return done(frame.status());
  frames_.Exchange(exchange.address, *std::move(frame), exchange.deadline, std::move(done),
                   {exchange.watched_node, exchange.cancellation});
}

}  // namespace gorgeous::coordinator
