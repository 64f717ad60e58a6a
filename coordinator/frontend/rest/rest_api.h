#pragma once

#include "common/http/byte_budget.h"
#include "common/http/router.h"
#include "common/process/worker_pool.h"
#include "common/rpc/event_loop.h"

namespace gorgeous::coordinator {

class Service;

namespace rest {
struct Route;
}

// The REST front end: the whole API as JSON over HTTP, which docs/http.md and openapi.json
// describe. It only translates. A request finds its row in routes.cpp, requests.cpp turns it into
// the service's request, and replies.cpp turns the service's reply into JSON.
//
// Small requests and replies are translated on the thread that has them. Large ones go to this
// class's own threads, so that an event loop never spends long on one client.
class RestApi {
 public:
  // `service` and `loops` outlive this, and this outlives the HTTP server that uses its routes.
  RestApi(Service& service, rpc::EventLoops& loops);

  void AddTo(http::Router& router);

 private:
  class HttpResponder;

  void Handle(const rest::Route& route, http::Request&& request, const http::Reply& reply);

  Service& service_;
  rpc::EventLoops& loops_;
  http::ByteBudget unrendered_replies_;
  WorkerPool json_workers_;
};

}  // namespace gorgeous::coordinator
