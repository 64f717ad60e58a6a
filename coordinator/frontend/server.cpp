#include "coordinator/frontend/server.h"

#include "common/metrics/metrics.h"
#include "common/process/data_folder.h"
#include "common/process/log.h"
#include "coordinator/election/candidate.h"
#include "coordinator/election/folder_catalog.h"
#include "coordinator/frontend/active_server.h"
#include "coordinator/frontend/standby_server.h"

namespace gorgeous::coordinator {
namespace {

void SampleRole(Metrics& metrics, bool active) {
  metrics.SetGauge("gorgeous_coordinator_active", "1 on the active coordinator, 0 on a standby.",
                   active ? 1 : 0);
}

// The only coordinator of its cluster, with the catalog in its own folder.
class SoleCoordinator final : public Server {
 public:
  explicit SoleCoordinator(DataFolder folder) : folder_(std::move(folder)) {}

  Status Start(ServerOptions options, const FolderCatalog& catalog) {
    RETURN_IF_ERROR(catalog.CheckStartsAlone());
    ASSIGN_OR_RETURN(auto store, OpenLocalCatalogStore(catalog.path()));
    options.ports.sample = [](Metrics& metrics) { SampleRole(metrics, true); };
    ASSIGN_OR_RETURN(active_, StartActive(options, std::move(store)));
    return folder_.PublishAddress(address().ToString());
  }

  const rpc::Address& address() const override { return active_->address(); }

 private:
  const DataFolder folder_;
  std::unique_ptr<Server> active_;
};

// One of several coordinators on etcd. As the election goes, a standby server and an active one
// replace each other on the same ports.
class ElectedCoordinator final : public Server, private Candidate::Roles {
 public:
  ElectedCoordinator(ServerOptions options, DataFolder folder)
      : options_(std::move(options)), folder_(std::move(folder)) {
    candidate_.emplace(options_.etcd, folder_.path(), static_cast<Roles&>(*this));
  }

  // The candidate calls Stop, so it must go while this object is still whole.
  ~ElectedCoordinator() override { candidate_.reset(); }

  Status Start(const FolderCatalog& catalog) {
    RETURN_IF_ERROR(catalog.CheckStartsOnEtcd());
    RETURN_IF_ERROR(candidate_->Start(/*needs_catalog=*/!catalog.move_id().empty()));
    return folder_.PublishAddress(address().ToString());
  }

  const rpc::Address& address() const override { return options_.ports.listen; }

 private:
  Status StandBy(const Candidate::Gate& refusal) override {
    active_.reset();
    if (standby_) return {};
    PortOptions ports = options_.ports;
    ports.admit = refusal;
    ports.sample = [](Metrics& metrics) { SampleRole(metrics, false); };
    ASSIGN_OR_RETURN(standby_, StartStandby(ports));
    if (std::exchange(has_ports_, true)) return {};
    options_.ports.listen = standby_->address();  // A port of 0 is picked only once.
    LogInfo("standing by on {}, with HTTP on port {}", address().ToString(), address().port + 1);
    return {};
  }

  Status TakeOver(std::unique_ptr<CatalogStore> store, const Candidate::Gate& gate) override {
    ServerOptions options = options_;
    options.ports.admit = gate;
    options.ports.sample = [gate](Metrics& metrics) { SampleRole(metrics, gate().ok()); };
    // The standby goes on answering while the catalog is read.
    options.ports.before_listening = [this] { standby_.reset(); };
    ASSIGN_OR_RETURN(active_, StartActive(options, std::move(store)));
    return {};
  }

  void Stop() override {
    active_.reset();
    standby_.reset();
  }

  Result<std::string> AdvertisedAddress() const override {
    ASSIGN_OR_RETURN(const rpc::Address advertised,
                     rpc::AdvertisedAddress(options_.advertise, address()));
    return advertised.ToString();
  }

  ServerOptions options_;
  const DataFolder folder_;
  bool has_ports_ = false;
  std::unique_ptr<Server> standby_;
  std::unique_ptr<Server> active_;
  std::optional<Candidate> candidate_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(const ServerOptions& options) {
  ASSIGN_OR_RETURN(DataFolder folder, DataFolder::Lock(options.data_folder));
  ASSIGN_OR_RETURN(const FolderCatalog catalog, FolderCatalog::Inspect(folder));
  if (options.etcd.members.empty()) {
    auto sole = std::make_unique<SoleCoordinator>(std::move(folder));
    RETURN_IF_ERROR(sole->Start(options, catalog));
    return std::unique_ptr<Server>(std::move(sole));
  }
  auto elected = std::make_unique<ElectedCoordinator>(options, std::move(folder));
  RETURN_IF_ERROR(elected->Start(catalog));
  return std::unique_ptr<Server>(std::move(elected));
}

}  // namespace gorgeous::coordinator
