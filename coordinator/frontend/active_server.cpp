#include "coordinator/frontend/active_server.h"

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/server/ports.h"
#include "coordinator/frontend/rest/rest_api.h"
#include "coordinator/frontend/status_page.h"
#include "coordinator/frontend/thrift_frontend.h"
#include "coordinator/membership/rpc_transport.h"
#include "coordinator/runtime/thread_runtime.h"
#include "coordinator/service/components.h"
#include "coordinator/service/monitor.h"
#include "coordinator/service/service.h"

namespace gorgeous::coordinator {
namespace {

ServiceOptions ServiceOptionsOf(const ServerOptions& options) {
  ServiceOptions service = options.service;
  service.data_folder = options.data_folder;
  return service;
}

class ActiveServer final : public Server {
 public:
  ActiveServer(const ServerOptions& options, std::unique_ptr<Catalog> catalog)
      : loops_(options.threads > 0 ? options.threads : AvailableCores() / 2),
        ports_(loops_, options.ports, "a Gorgeous coordinator", kMaxFrameBytes),
        transport_(loops_, ports_.connect_options()),
        parts_(std::move(catalog), ServiceOptionsOf(options), runtime_, transport_,
               ports_.metrics()) {}

  // Jobs stop first, since some calls in hand wait for one to end.
  ~ActiveServer() override {
    ports_.BeginDrain();
    runtime_.RunAndWait(parts_.jobs.Stop());
    ports_.AwaitDrained();
    runtime_.RunAndWait(parts_.Stop());
    runtime_.Stop();
    ports_.Close();
    loops_.Stop();
  }

  Status Start() {
    AddThriftApi(ports_.service(), service_);
    AddThriftMembership(ports_.service(), parts_.heartbeats, parts_.membership);
    AddStatusPage(ports_.router(), parts_);
    rest_.AddTo(ports_.router());
    ports_.metrics().OnScrape([this](Metrics& metrics) { SampleGauges(parts_, metrics); });
    RETURN_IF_ERROR(ports_.Listen());
    parts_.Start();
    ports_.Serve([this] { return CheckReadiness(parts_); });
    LogInfo("coordinating cluster {} on {}, with HTTP on port {}",
            FormatId(parts_.catalog->view()->cluster().id), address().ToString(),
            address().port + 1);
    return {};
  }

  const rpc::Address& address() const override { return ports_.address(); }

 private:
  rpc::EventLoops loops_;
  ServerPorts ports_;
  ThreadRuntime runtime_{loops_};
  RpcTransport transport_;
  Components parts_;
  Service service_{parts_};
  RestApi rest_{service_, loops_};
};

}  // namespace

Result<std::unique_ptr<Server>> StartActive(const ServerOptions& options,
                                            std::unique_ptr<CatalogStore> store) {
  ASSIGN_OR_RETURN(auto catalog, OpenCatalog(std::move(store)));
  auto server = std::make_unique<ActiveServer>(options, std::move(catalog));
  RETURN_IF_ERROR(server->Start());
  return std::unique_ptr<Server>(std::move(server));
}

}  // namespace gorgeous::coordinator
