#include "coordinator/election/candidate.h"

#include "common/base/parallel.h"
#include "common/metrics/metrics.h"
#include "common/process/log.h"
#include "coordinator/active.h"
#include "coordinator/election/etcd_catalog_store.h"
#include "coordinator/election/standby.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kLeaseCheckInterval{50};
// Gives the others their turn, if this one cannot serve.
constexpr std::chrono::seconds kPauseAfterFailure{1};

class Candidate final : public Server {
 public:
  Candidate(ServerOptions options, DataFolder folder)
      : options_(std::move(options)), folder_(std::move(folder)), client_(options_.etcd) {}

  // The lease outlasts the active server, which may need it for the calls in hand.
  ~Candidate() override {
    stopping_ = true;
    if (thread_.joinable()) thread_.join();
    active_.reset();
    standby_.reset();
  }

  Status Start(bool needs_catalog) {
    RETURN_IF_ERROR(StandBy());
    options_.ports.listen = standby_->address();
    ASSIGN_OR_RETURN(const rpc::Address advertised,
                     rpc::AdvertisedAddress(options_.advertise, address()));
    election_.emplace(client_, layout_, advertised.ToString(), needs_catalog);
    electing_ = true;
    LogInfo("standing by on {}, with HTTP on port {}", address().ToString(), address().port + 1);
    // So that the first coordinator of a cluster is active by the time its address shows.
    Step();
    RETURN_IF_ERROR(folder_.PublishAddress(address().ToString()));
    thread_ = std::thread([this] {
      while (!stopping_) Step();
    });
    return {};
  }

  const rpc::Address& address() const override { return options_.ports.listen; }

 private:
  void Step() {
    const Status outcome = CatchExceptions([this] { return Advance(); });
    if (outcome.ok()) return;
    LogError("{}", outcome.message());
    if (lease_) lease_->GiveUp();
    std::this_thread::sleep_for(kPauseAfterFailure);
  }

  Status Advance() {
    if (active_ && lease_->held()) {
      std::this_thread::sleep_for(kLeaseCheckInterval);
      return {};
    }
    if (active_) {
      LogWarning("lost the lease in etcd: standing by");
      lease_->GiveUp();  // In case a renewal has just come in.
      active_.reset();
    }
    if (!standby_) RETURN_IF_ERROR(StandBy());
    const std::optional<Victory> victory = election_->Campaign();
    if (!victory || stopping_) return {};
    return TakeOver(*victory).In("elected, but cannot serve");
  }

  Status StandBy() {
    PortOptions ports = options_.ports;
    ports.admit = [this] { return Refusal(); };
    ports.sample = [](Metrics& metrics) { SampleRole(metrics, false); };
    ASSIGN_OR_RETURN(standby_, StartStandby(ports));
    return {};
  }

  Status TakeOver(const Victory& victory) {
    LogInfo("elected at revision {} of etcd", victory.control.active.created);
    lease_ = victory.lease;
    ServerOptions options = options_;
    options.ports.admit = [this, lease = lease_] {
      return lease->held() && !stopping_ ? Status() : Refusal();
    };
    options.ports.sample = [lease = lease_](Metrics& metrics) {
      SampleRole(metrics, lease->held());
    };
    // The standby answers while the catalog is read.
    options.ports.before_listening = [this] { standby_.reset(); };
    auto store = std::make_unique<EtcdCatalogStore>(client_, layout_, *election_, victory);
    ASSIGN_OR_RETURN(active_, StartActive(options, folder_, std::move(store)));
    return {};
  }

  Status Refusal() const {
    return Error(Code::kStandby, "this coordinator is a standby: {}",
                 electing_ ? election_->Describe() : "it is starting");
  }

  ServerOptions options_;
  const DataFolder folder_;
  const Layout layout_{options_.etcd.prefix};
  etcd::Client client_;
  std::optional<Election> election_;
  std::atomic<bool> electing_ = false;
  std::atomic<bool> stopping_ = false;

  // These belong to the thread.
  std::shared_ptr<Lease> lease_;
  std::unique_ptr<Server> standby_;
  std::unique_ptr<Server> active_;
  std::thread thread_;
};

}  // namespace

Result<std::unique_ptr<Server>> StartCandidate(const ServerOptions& options, DataFolder folder,
                                               bool needs_catalog) {
  auto candidate = std::make_unique<Candidate>(options, std::move(folder));
  RETURN_IF_ERROR(candidate->Start(needs_catalog));
  return std::unique_ptr<Server>(std::move(candidate));
}

void SampleRole(Metrics& metrics, bool active) {
  metrics.SetGauge("gorgeous_coordinator_active", "1 on the active coordinator, 0 on a standby.",
                   active ? 1 : 0);
}

}  // namespace gorgeous::coordinator
