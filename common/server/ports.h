#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>

#include "common/http/server.h"
#include "common/rpc/frame_client.h"
#include "common/rpc/service.h"
#include "common/server/port_options.h"

namespace gorgeous {

// What both servers show to the network: Thrift on one port, and HTTP with health and metrics on
// the next, under one set of keys and one certificate.
class ServerPorts {
 public:
  // `name` is as for rpc::Service. `loops` must run until Close has returned.
  ServerPorts(rpc::EventLoops& loops, PortOptions options, std::string name,
              std::uint32_t max_frame_bytes);

  Metrics& metrics() { return metrics_; }
  rpc::Service& service() { return service_; }
  http::Router& router() { return router_; }
  // For calls to the cluster's other servers.
  rpc::ConnectOptions connect_options() const;

  // Takes both ports; methods and routes must have been added. Until Serve, the server is alive
  // but not ready.
  Status Listen();
  const rpc::Address& address() const { return thrift_->address(); }

  // Serves the service. From now on `readiness` answers /readyz; strangers see its errors.
  void Serve(std::function<Status()> readiness);

  // Takes no more searches or calls, and is no longer ready.
  void BeginDrain();
  // Waits a while for the requests in hand.
  void AwaitDrained();
  // Closes every connection, and waits until no call is left.
  void Close();

 private:
  enum class Stage : std::uint8_t { kStarting, kServing, kStopping };

  void AddAuthenticate();
  void AddRoutes();
  void Sample(Metrics& metrics) const;

  rpc::EventLoops& loops_;
  const PortOptions options_;
  const std::uint32_t max_frame_bytes_;
  Metrics metrics_;
  rpc::Service service_;
  http::Router router_;
  std::function<Status()> readiness_;
  std::atomic<Stage> stage_ = Stage::kStarting;
  std::unique_ptr<rpc::FrameServer> thrift_;
  std::unique_ptr<http::Server> http_;
};

}  // namespace gorgeous
