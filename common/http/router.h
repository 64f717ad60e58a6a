#pragma once

#include <atomic>
#include <functional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "common/base/clock.h"
#include "common/http/request.h"
#include "common/http/response.h"
#include "common/metrics/metrics.h"
#include "common/security/keyring.h"

namespace gorgeous::http {

// Runs on an event loop, so it must not block. It may keep the Reply, and answer from any thread.
using Handler = std::function<void(Request&&, const Reply&)>;

// A server's routes, and who may use each. It finds a request's route, and checks the caller's key.
// Each route has its own metrics. Add every route before the server starts; after that it is
// thread-safe.
class Router {
 public:
  struct Route {
    std::string method;
    std::string path;
    std::vector<std::string> segments;  // Of `path`.
    Role needed;
    std::size_t max_body_bytes;
    bool is_api = true;  // Whether the gate and draining apply to it.
    Handler handler;
    RequestMeter meter;
  };

  // A request that may go to its route once its body has arrived.
  struct Admitted {
    const Route* route = nullptr;
    Clock::time_point start;
    Request request;  // The connection adds the body and the cancellation.
  };

  // With `local_only`, requests must name this machine as their host. A web page could otherwise
  // reach a server without keys, by pointing its own domain at loopback.
  Router(const Keyring& keyring, bool local_only, Metrics& metrics)
      : keyring_(keyring), local_only_(local_only), metrics_(metrics) {}

  // Adds a route of the API. A segment of `path` in capitals is a placeholder, which matches any
  // segment: "/v1/jobs/ID". A route that needs more than a reader is taken to change state, and is
  // refused to web pages from other origins.
  void Add(const std::string& method, const std::string& path, Role needed,
           std::size_t max_body_bytes, Handler handler);
  // Adds a route that describes the server itself, such as its health, and so answers even while
  // the API is refused. One for anonymous callers is also served without TLS.
  void Get(const std::string& path, Role needed, std::function<Result<Response>()> answer);

  // While `gate` fails, its error answers every route of the API.
  void SetGate(std::function<Status()> gate) { gate_ = std::move(gate); }
  // From this call on, every route of the API is refused as unavailable.
  void BeginDrain() { draining_ = true; }

  // Judges a request by its head, before its body is read. A Response is its refusal.
  std::variant<Admitted, Response> Admit(const RequestHead& head) const;
  // Runs the route's handler. `sink` gets the outcome exactly once, on any thread.
  void Serve(const Route& route, Request request, Reply::Sink sink) const;

 private:
  // Returns the caller's role, if it may use a route that needs `needed`.
  Result<Role> CheckCaller(const RequestHead& head, Role needed) const;
  // 405 if the path has routes under other methods, and otherwise 404.
  Response RefuseUnrouted(const RequestHead& head, std::string_view path,
                          const std::vector<std::string>& segments) const;

  const Keyring& keyring_;
  const bool local_only_;
  Metrics& metrics_;
  std::vector<Route> routes_;
  std::function<Status()> gate_;
  std::atomic<bool> draining_ = false;
};

}  // namespace gorgeous::http
