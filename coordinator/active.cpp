#include "coordinator/active.h"

#include "common/base/parallel.h"
#include "common/process/data_folder.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/server/ports.h"
#include "coordinator/api_handlers.h"
#include "coordinator/check_handlers.h"
#include "coordinator/placement_handlers.h"
#include "coordinator/point_handlers.h"
#include "coordinator/web/monitor.h"
#include "coordinator/web/search_route.h"
#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kMaxWaitingWrites = 1024;
// So that one large batch does not hold up all others.
constexpr unsigned kLeastPointThreads = 2;
constexpr unsigned kCheckThreads = 2;
constexpr std::chrono::milliseconds kTickInterval{50};
constexpr std::chrono::minutes kCatalogScrubInterval{10};

class Coordinator final : public Server {
 public:
  Coordinator(const ServerOptions& options, const DataFolder& folder,
              std::unique_ptr<Catalog> catalog)
      : folder_(folder),
        catalog_(std::move(catalog)),
        loops_(options.threads > 0 ? options.threads : AvailableCores() / 2),
        ports_(loops_, options.ports, "a Gorgeous coordinator", kMaxFrameBytes),
        keeper_(*catalog_, calls_, lanes_, options.replace_after, ports_.metrics()),
        searcher_(loops_, calls_, lanes_, options.max_searches, ports_.metrics()),
        points_(calls_, lanes_, options.max_point_calls,
                std::max<unsigned>(loops_.size(), kLeastPointThreads), ports_.metrics()) {}

  ~Coordinator() override {
    ports_.BeginDrain();
    jobs_.Stop();
    ports_.AwaitDrained();
    caller_.Close();
    keeper_.Stop();
    checker_.Stop();
    lanes_.Stop();
    points_.Stop();
    writer_.Stop();
    ports_.Close();
    loops_.Stop();
  }

  Status Start() {
    rpc::Service& service = ports_.service();
    api_.AddTo(service);
    placement_.AddTo(service);
    points_.AddTo(service);
    AddServerCheck(service, *catalog_, calls_, checker_);
    service.Add<internal::HeartbeatRequest>(
        "heartbeat", Role::kPeer,
        [this](internal::HeartbeatRequest&& request, const rpc::Call& call) {
          nodes_.Heartbeat(std::move(request), call);
        });
    service.OnDisconnect([this](std::uint64_t connection) { nodes_.Disconnected(connection); });
    monitor_.AddTo(ports_.router(), ports_.metrics());
    AddSearchRoute(ports_.router(), searcher_);
    RETURN_IF_ERROR(ports_.Listen());
    Tick();
    ScrubLater();
    keeper_.Start();
    jobs_.Resume();
    ports_.Serve([this] { return monitor_.Readiness(); });
    LogInfo("coordinating cluster {} on {}, with HTTP on port {}", FormatId(catalog_->cluster_id()),
            address().ToString(), address().port + 1);
    return folder_.PublishAddress(address().ToString());
  }

  const rpc::Address& address() const override { return ports_.address(); }

 private:
  void Tick() {
    calls_.GiveUpOnSilent();
    lanes_.Tick();
    loops_.After(kTickInterval, [this] { Tick(); });
  }

  void ScrubLater() {
    loops_.After(kCatalogScrubInterval, [this] {
      static_cast<void>(checker_.Submit([this] {
        for (const std::string& problem : catalog_->Check().problems) LogError("{}", problem);
      }));
      ScrubLater();
    });
  }

  const DataFolder& folder_;
  const std::unique_ptr<Catalog> catalog_;
  rpc::EventLoops loops_;
  ServerPorts ports_;
  rpc::Caller caller_{loops_, kMaxInternalFrameBytes, ports_.connect_options()};
  WorkerPool writer_{"catalog", 1, kMaxWaitingWrites};
  Nodes nodes_{*catalog_, loops_, caller_, writer_};
  WorkerPool checker_{"check", kCheckThreads, kMaxWaitingWrites};
  NodeCalls calls_{*catalog_, nodes_, caller_};
  Lanes lanes_{*catalog_, calls_};
  Keeper keeper_;
  const JobTools tools_{*catalog_, calls_, lanes_, keeper_};
  Jobs jobs_{tools_, nodes_};
  Searcher searcher_;
  PointHandlers points_;
  ApiHandlers api_{loops_, tools_, searcher_, checker_, nodes_, jobs_};
  PlacementHandlers placement_{*catalog_, nodes_, jobs_};
  Monitor monitor_{*catalog_, nodes_, jobs_, searcher_, points_, writer_};
};

}  // namespace

Result<std::unique_ptr<Server>> StartActive(const ServerOptions& options, const DataFolder& folder,
                                            std::unique_ptr<CatalogStore> store) {
  ASSIGN_OR_RETURN(auto catalog, Catalog::Open(std::move(store)));
  auto server = std::make_unique<Coordinator>(options, folder, std::move(catalog));
  RETURN_IF_ERROR(server->Start());
  return std::unique_ptr<Server>(std::move(server));
}

}  // namespace gorgeous::coordinator
