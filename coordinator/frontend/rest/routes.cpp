#include "coordinator/frontend/rest/routes.h"

#include <utility>

#include "coordinator/frontend/rest/limits.h"
#include "coordinator/frontend/rest/requests.h"
#include "coordinator/service/rights.h"
#include "coordinator/service/service.h"

namespace gorgeous::coordinator::rest {
namespace {

template <typename Reply>
using Renderer = Rendered (*)(const Reply&, const ReplyContext&);

// The Call for one method of the service. The request's type chooses its Read in requests.h.
template <typename Request, typename Reply>
class MethodCall final : public Call {
 public:
  static constexpr Role kNeeded = kRoleNeeded<Request>;

  // The reply's type chooses its Render in replies.h, unless a route names another.
  explicit MethodCall(ServiceMethod<Request, Reply> method, Renderer<Reply> render = &Render)
      : method_(method), render_(render) {}

  Status Parse(const http::Request& request) override {
    RequestInput in(request, reply_context_);
    Read(in, request_);
    return in.Finish();
  }

  void Start(Service& service, const CallContext& context,
             std::shared_ptr<Responder> responder) override {
    (service.*method_)(
        context, std::move(request_),
        [responder = std::move(responder), render = render_,
         reply_context = std::move(reply_context_)](const Result<Reply>& reply) {
          if (!reply.ok()) return responder->Send(reply.status());
          if constexpr (requires { EstimateJsonBytes(*reply); }) {
            if (const std::size_t bytes = EstimateJsonBytes(*reply); bytes > kMaxInlineJsonBytes) {
              return responder->RenderAndSend(bytes, [render, reply_context, copy = *reply] {
                return render(copy, reply_context);
              });
            }
          }
          responder->Send(render(*reply, reply_context));
        });
  }

 private:
  const ServiceMethod<Request, Reply> method_;
  const Renderer<Reply> render_;
  Request request_;
  ReplyContext reply_context_;
};

// A route to `kMethod`, which needs the role that the service asks for that method. `kRender` is
// empty, or one function to use in place of the reply's own Render.
template <auto kMethod, auto... kRender>
constexpr Route To(const char* method, const char* path,
                   std::size_t max_body_bytes = kMaxBodyBytes) {
  using Typed = decltype(MethodCall(kMethod));
  return {method, path, Typed::kNeeded, max_body_bytes,
          [] { return std::unique_ptr<Call>(new Typed(kMethod, kRender...)); }};
}

// A new route also needs its entry in openapi.json and in docs/http.md.
constexpr Route kRoutes[] = {
    To<&Service::ListCollections>("GET", "/v1/collections"),
    To<&Service::CreateCollection>("PUT", "/v1/collections/NAME"),
    To<&Service::DescribeCollection>("GET", "/v1/collections/NAME"),
    To<&Service::DropCollection>("DELETE", "/v1/collections/NAME"),

    To<&Service::Search>("POST", "/v1/collections/NAME/search"),
    To<&Service::UpsertPoints>("PUT", "/v1/collections/NAME/points", kMaxBulkBodyBytes),
    To<&Service::SetPayloads>("PUT", "/v1/collections/NAME/points/payloads", kMaxBulkBodyBytes),
    To<&Service::GetPoints>("POST", "/v1/collections/NAME/points/get", kMaxBulkBodyBytes),
    To<&Service::DeletePoints>("POST", "/v1/collections/NAME/points/delete", kMaxBulkBodyBytes),
    To<&Service::ScrollPoints>("POST", "/v1/collections/NAME/points/scroll"),
    To<&Service::CountPoints>("POST", "/v1/collections/NAME/points/count"),

    To<&Service::Rebuild>("POST", "/v1/collections/NAME/rebuild", kMaxBulkBodyBytes),
    To<&Service::Reshard>("POST", "/v1/collections/NAME/reshard"),
    To<&Service::MoveReplica>("POST", "/v1/collections/NAME/move"),
    To<&Service::PromoteReplica>("POST", "/v1/collections/NAME/promote"),
    To<&Service::CheckShard>("POST", "/v1/collections/NAME/check"),
    To<&Service::BeginImport>("POST", "/v1/collections/NAME/import", kMaxBulkBodyBytes),
    To<&Service::BeginBackup>("POST", "/v1/collections/NAME/backup"),

    To<&Service::ListCollections, &RenderAliases>("GET", "/v1/aliases"),
    To<&Service::SetAlias>("PUT", "/v1/aliases/NAME"),
    To<&Service::ListCollections, &RenderAlias>("GET", "/v1/aliases/NAME"),
    To<&Service::DropAlias>("DELETE", "/v1/aliases/NAME"),

    To<&Service::ListJobs>("GET", "/v1/jobs"),
    To<&Service::GetJob>("GET", "/v1/jobs/ID"),
    To<&Service::CancelJob>("DELETE", "/v1/jobs/ID"),
    To<&Service::CancelJob>("POST", "/v1/jobs/ID/cancel"),
    To<&Service::ImportBatch>("POST", "/v1/jobs/ID/import-batch", kMaxBulkBodyBytes),
    To<&Service::FinishImport>("POST", "/v1/jobs/ID/finish-import"),
    To<&Service::ReadBackup>("POST", "/v1/jobs/ID/read-backup"),
    To<&Service::FinishBackup>("POST", "/v1/jobs/ID/finish-backup"),

    To<&Service::ClusterStatus>("GET", "/v1/cluster"),
    To<&Service::Rebalance>("POST", "/v1/cluster/rebalance"),
    To<&Service::CheckServer>("POST", "/v1/cluster/check"),
    To<&Service::RecoverCatalog>("POST", "/v1/cluster/recover-catalog"),
    To<&Service::DrainNode>("POST", "/v1/nodes/NODE/drain"),
    To<&Service::UndrainNode>("POST", "/v1/nodes/NODE/undrain"),
    To<&Service::CheckServer>("POST", "/v1/nodes/NODE/check"),
};

}  // namespace

std::span<const Route> Routes() { return kRoutes; }

}  // namespace gorgeous::coordinator::rest
