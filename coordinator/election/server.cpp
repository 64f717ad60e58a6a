#include "coordinator/server.h"

#include "coordinator/active.h"
#include "coordinator/election/candidate.h"
#include "coordinator/election/folder_catalog.h"

namespace gorgeous::coordinator {
namespace {

// The only coordinator of its cluster, with the catalog in its own folder.
class SoleCoordinator final : public Server {
 public:
  explicit SoleCoordinator(DataFolder folder) : folder_(std::move(folder)) {}

  Status Start(ServerOptions options, const FolderCatalog& catalog) {
    RETURN_IF_ERROR(catalog.CheckStartsAlone());
    ASSIGN_OR_RETURN(auto store, OpenLocalCatalogStore(catalog.path()));
    options.ports.sample = [](Metrics& metrics) { SampleRole(metrics, true); };
    ASSIGN_OR_RETURN(active_, StartActive(options, folder_, std::move(store)));
    return {};
  }

  const rpc::Address& address() const override { return active_->address(); }

 private:
  const DataFolder folder_;
  std::unique_ptr<Server> active_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(const ServerOptions& options) {
  ASSIGN_OR_RETURN(DataFolder folder, DataFolder::Lock(options.data_folder));
  ASSIGN_OR_RETURN(const FolderCatalog catalog, FolderCatalog::Inspect(folder));
  if (!options.etcd.members.empty()) {
    RETURN_IF_ERROR(catalog.CheckStartsOnEtcd());
    return StartCandidate(options, std::move(folder), !catalog.move_id().empty());
  }
  auto server = std::make_unique<SoleCoordinator>(std::move(folder));
  RETURN_IF_ERROR(server->Start(options, catalog));
  return std::unique_ptr<Server>(std::move(server));
}

}  // namespace gorgeous::coordinator
