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
  // `name` is what errors call the server, such as "a Gorgeous coordinator". `loops` must run until
  // Close has returned.
  ServerPorts(rpc::EventLoops& loops, PortOptions options, std::string name,
              std::uint32_t max_frame_bytes);

  Metrics& metrics() { return metrics_; }
  rpc::Service& service() { return service_; }
  http::Router& router() { return router_; }
  // How to connect to the cluster's other servers: with TLS and the cluster secret, if set.
  rpc::ConnectOptions connect_options() const {
    return ConnectWith(options_.cluster_secret, "cluster secret");
  }
  // The same with an admin key, which nodes do not have.
  rpc::ConnectOptions admin_connect_options() const {
    return ConnectWith(options_.admin_key, "admin key");
  }

  // Takes both ports; methods and routes must have been added. Until Serve, the server is alive
  // but not ready.
  Status Listen();
  const rpc::Address& address() const { return thrift_->address(); }

  // Starts to answer Thrift calls. From then on `readiness` answers /readyz, and anonymous callers
  // see its errors.
  void Serve(std::function<Status()> readiness);

  // Refuses further calls of the API, and fails /readyz. Health and metrics still answer.
  void BeginDrain();
  // Waits until the requests in hand are answered, or for 10 s at most.
  void AwaitDrained();
  // Closes every connection, and waits until no call is left.
  void Close();

 private:
  enum class Stage : std::uint8_t { kStarting, kServing, kStopping };

  rpc::ConnectOptions ConnectWith(const std::string& key, const char* what) const;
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
