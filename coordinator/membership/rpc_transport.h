#pragma once

#include "common/rpc/frame_client.h"
#include "coordinator/membership/node_transport.h"

namespace gorgeous::coordinator {

// Reaches nodes over Thrift.
class RpcTransport final : public NodeTransport {
 public:
  // Close must be called, and `loops` stopped after that, before it is destroyed.
  RpcTransport(rpc::EventLoops& loops, rpc::ConnectOptions options);

  void Send(const Exchange& exchange, Callback<std::string_view> done) override;
  void AbandonUnwanted(const NodeCheck& check) override { frames_.AbandonUnwanted(check); }
  void Close() override { frames_.Close(); }

 private:
  rpc::FrameClient frames_;
};

}  // namespace gorgeous::coordinator
