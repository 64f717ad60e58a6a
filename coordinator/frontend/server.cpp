#include "coordinator/frontend/server.h"

#include "common/process/data_folder.h"
#include "coordinator/election/folder_catalog.h"
#include "coordinator/frontend/candidate_server.h"
#include "coordinator/frontend/front.h"
#include "coordinator/membership/rpc_transport.h"
#include "coordinator/runtime/thread_runtime.h"
#include "coordinator/service/components.h"
#include "coordinator/service/monitor.h"
#include "coordinator/service/service.h"

namespace gorgeous::coordinator {
namespace {

// The only coordinator of its cluster, with the catalog in its own folder.
class SoleServer final : public Server {
 public:
  SoleServer(const ServerOptions& options, DataFolder folder, std::unique_ptr<Catalog> catalog)
      : folder_(std::move(folder)),
        front_(options),
        parts_(std::make_shared<Components>(std::move(catalog), options.service, runtime_,
                                            transport_, front_.ports().metrics())) {}

  // Jobs stop first, since some calls in hand wait for one to end.
  ~SoleServer() override {
    front_.BeginDrain();
    runtime_.RunAndWait(parts_->jobs.Stop());
    front_.ports().AwaitDrained();
    runtime_.RunAndWait(parts_->Stop());
    runtime_.Stop();
    front_.Close();
  }

  Status Start() {
    RETURN_IF_ERROR(front_.Listen(
        service_, nullptr, [this] { return parts_; }, [this] { return CheckServes(*parts_); }));
    parts_->Start();
    front_.Serve();
    front_.LogActive(*parts_);
    return folder_.PublishAddress(address().ToString());
  }

  const rpc::Address& address() const override { return front_.address(); }

 private:
  const DataFolder folder_;
  Front front_;
  ThreadRuntime runtime_{front_.loops()};
  RpcTransport transport_{front_.loops(), front_.ports().connect_options()};
  const std::shared_ptr<Components> parts_;
  Service service_{*parts_};
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(ServerOptions options) {
  options.service.data_folder = options.data_folder;
  ASSIGN_OR_RETURN(DataFolder folder, DataFolder::Lock(options.data_folder));
  ASSIGN_OR_RETURN(const FolderCatalog found, FolderCatalog::Inspect(folder));
  if (!options.etcd.members.empty()) {
    RETURN_IF_ERROR(found.CheckStartsOnEtcd());
    return StartCandidate(options, std::move(folder), /*needs_catalog=*/!found.move_id().empty());
  }
  RETURN_IF_ERROR(found.CheckStartsAlone());
  ASSIGN_OR_RETURN(auto store, OpenLocalCatalogStore(found.path()));
  ASSIGN_OR_RETURN(auto catalog, OpenCatalog(std::move(store)));
  auto sole = std::make_unique<SoleServer>(options, std::move(folder), std::move(catalog));
  RETURN_IF_ERROR(sole->Start());
  return std::unique_ptr<Server>(std::move(sole));
}

}  // namespace gorgeous::coordinator
