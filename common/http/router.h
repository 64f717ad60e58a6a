#pragma once

#include <atomic>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "common/http/response.h"
#include "common/metrics/metrics.h"
#include "common/security/keyring.h"

namespace gorgeous::http {

struct RequestHead {
  std::string_view method;
  std::string_view target;
  std::string_view host;
  std::string_view authorization;
  bool lacks_tls = false;
};

struct Request {
  std::string name;  // The part of the path that stands for NAME.
  std::string body;
};

// Call it once, from any thread.
using Reply = std::function<void(Result<Response>)>;
// Runs on an event loop, so it must not block.
using Handler = std::function<void(const Request&, const Reply&)>;

// A server's routes, and who may use each. Set it up before the server starts.
class Router {
 public:
  // With `local_only`, requests must name this machine as their host. A web page could otherwise
  // reach a server without keys, by pointing its own domain at loopback.
  Router(const Keyring& keyring, bool local_only, Metrics& metrics)
      : keyring_(keyring), local_only_(local_only), metrics_(metrics) {}

  // A route for strangers is also served without TLS. `path` may hold NAME once, as a segment.
  void Add(std::string method, std::string path, Role needed, Handler handler);
  void Get(std::string path, Role needed, std::function<Result<Response>()> answer);

  // While `gate` fails, its error answers every route but those for GET.
  void SetGate(std::function<Status()> gate) { gate_ = std::move(gate); }

  // From now on only GET routes answer. Thread-safe.
  void BeginDrain() { draining_ = true; }

  // Judges a request before its body is read. Returns what to do with the body.
  Result<std::function<void(std::string body, Reply)>> Admit(const RequestHead& head) const;

 private:
  struct Route {
    std::string method;
    std::string path;
    Role needed;
    Handler handler;
    RequestMeter meter;
  };

  Status CheckCaller(const RequestHead& head, Role needed) const;

  const Keyring& keyring_;
  const bool local_only_;
  Metrics& metrics_;
  std::vector<Route> routes_;
  std::function<Status()> gate_;
  std::atomic<bool> draining_ = false;
};

}  // namespace gorgeous::http
