#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>

#include "common/http/request.h"
#include "coordinator/frontend/rest/replies.h"
#include "coordinator/service/call_context.h"

namespace gorgeous::coordinator {
class Service;
}

// The table that ties each HTTP method and path to a call of the service.
namespace gorgeous::coordinator::rest {

// Takes the outcome of one call to its client. Thread-safe.
class Responder {
 public:
  virtual ~Responder() = default;

  virtual void Send(Rendered outcome) = 0;
  // Sends what `render` returns, which is about `json_bytes` long, without running it on the
  // caller's thread.
  virtual void RenderAndSend(std::size_t json_bytes, std::function<Rendered()> render) = 0;
};

// One call of the service, from its HTTP request to its JSON reply. This interface hides the types
// of the request and the reply, so that one piece of code can serve every route.
class Call {
 public:
  virtual ~Call() = default;

  // Builds the service's request. It keeps no reference to `request`.
  virtual Status Parse(const http::Request& request) = 0;
  // Starts the call. Use it once, on an event loop, after Parse has succeeded. The Call may be
  // destroyed as soon as this returns.
  virtual void Start(Service& service, const CallContext& context,
                     std::shared_ptr<Responder> responder) = 0;
};

struct Route {
  const char* method;
  const char* path;  // A segment in capitals is a placeholder.
  Role needed;
  std::size_t max_body_bytes;
  std::unique_ptr<Call> (*new_call)();
};

std::span<const Route> Routes();

}  // namespace gorgeous::coordinator::rest
