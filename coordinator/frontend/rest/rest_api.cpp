#include "coordinator/frontend/rest/rest_api.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "common/base/parallel.h"
#include "common/http/server.h"
#include "coordinator/frontend/rest/limits.h"
#include "coordinator/frontend/rest/routes.h"

namespace gorgeous::coordinator {
namespace {

// So that one large request does not hold up all others.
constexpr unsigned kLeastJsonThreads = 2;

constexpr std::string_view kOpenApi =
#include "pages/openapi.json.inc"
    ;

void AddOpenApiRoute(http::Router& router) {
  router.Get("/openapi.json", Role::kReader, [] {
    return http::Response{.content_type = http::kJsonType, .body = std::string(kOpenApi)};
  });
}

}  // namespace

class RestApi::HttpResponder final : public rest::Responder {
 public:
  HttpResponder(RestApi& api, http::Reply reply) : api_(api), reply_(std::move(reply)) {}

  void Send(rest::Rendered outcome) override { reply_(std::move(outcome)); }

  void RenderAndSend(std::size_t json_bytes, std::function<rest::Rendered()> render) override {
    const auto reservation = std::make_shared<http::ByteBudget::Reservation>();
    if (!api_.unrendered_replies_.Reserve(json_bytes, *reservation)) {
      return reply_(
          Error(Code::kOverloaded,
                "the server already has its limit of {} bytes of replies to write as JSON",
                rest::kMaxUnrenderedBytes));
    }
    const Status queued =
        api_.json_workers_.Submit([reply = reply_, reservation, render = std::move(render)] {
          const Status rendered = CatchExceptions([&] {
            reply(render());
            return Status();
          });
          if (!rendered.ok()) reply(rendered);
        });
    if (!queued.ok()) reply_(queued);
  }

 private:
  RestApi& api_;
  const http::Reply reply_;
};

// A connection has one request at a time, so the queue has a place for every connection.
RestApi::RestApi(Service& service, rpc::EventLoops& loops)
    : service_(service),
      loops_(loops),
      unrendered_replies_(rest::kMaxUnrenderedBytes),
      json_workers_("json", std::max<unsigned>(loops.size(), kLeastJsonThreads),
                    http::kMaxConnections) {}

void RestApi::AddTo(http::Router& router) {
  AddOpenApiRoute(router);
  for (const rest::Route& route : rest::Routes()) {
    router.Add(route.method, route.path, route.needed, route.max_body_bytes,
               [this, &route](http::Request&& request, const http::Reply& reply) {
                 Handle(route, std::move(request), reply);
               });
  }
}

void RestApi::Handle(const rest::Route& route, http::Request&& request, const http::Reply& reply) {
  const std::shared_ptr<rest::Call> call = route.new_call();
  const auto start =
      [this, call, reply,
       context = CallContext{.principal = {request.role}, .cancellation = request.cancellation}] {
        call->Start(service_, context, std::make_shared<HttpResponder>(*this, reply));
      };
  if (request.body.size() <= rest::kMaxInlineJsonBytes) {
    const Status parsed = call->Parse(request);
    return parsed.ok() ? start() : reply(parsed);
  }
  const Status queued =
      json_workers_.Submit([this, call, reply, start, loop = loops_.Current().value_or(0),
                            held = std::make_shared<http::Request>(std::move(request))]() mutable {
        const Status parsed = CatchExceptions([&] { return call->Parse(*held); });
        held.reset();  // Frees the body, and its share of the server's limit.
        if (!parsed.ok()) return reply(parsed);
        loops_.Post(loop, start);  // A search must start on an event loop.
      });
  if (!queued.ok()) reply(queued);
}

}  // namespace gorgeous::coordinator
