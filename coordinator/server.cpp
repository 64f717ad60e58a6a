#include "coordinator/server.h"

#include "common/base/parallel.h"
#include "common/process/data_folder.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/api_handlers.h"
#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kDrainTimeout{10};
constexpr std::size_t kMaxWaitingWrites = 1024;

class Coordinator final : public Server {
 public:
  Coordinator(DataFolder folder, std::unique_ptr<Catalog> catalog, unsigned threads)
      : folder_(std::move(folder)), catalog_(std::move(catalog)), loops_(threads) {}

  ~Coordinator() override {
    if (listener_) listener_->BeginDrain();
    jobs_.Stop();
    if (listener_ && !listener_->AwaitDrained(kDrainTimeout)) {
      LogWarning("failing the requests that are still under way");
    }
    caller_.Close();
    writer_.Stop();
    listener_.reset();
    loops_.Stop();
  }

  Status Start(const rpc::Address& listen) {
    api_.AddTo(service_);
    service_.Add<internal::HeartbeatRequest>(
        "heartbeat", [this](internal::HeartbeatRequest&& request, const rpc::Call& call) {
          nodes_.Heartbeat(std::move(request), call);
        });
    service_.OnDisconnect([this](std::uint64_t connection) { nodes_.Disconnected(connection); });
    ASSIGN_OR_RETURN(listener_,
                     rpc::FrameServer::Listen(loops_, listen, {.max_frame_bytes = kMaxFrameBytes}));
    listener_->Start(service_);
    LogInfo("coordinating cluster {} on {}", FormatId(catalog_->cluster_id()),
            address().ToString());
    return folder_.PublishAddress(address().ToString());
  }

  const rpc::Address& address() const override { return listener_->address(); }

 private:
  const DataFolder folder_;
  const std::unique_ptr<Catalog> catalog_;
  rpc::EventLoops loops_;
  rpc::Caller caller_{loops_, kMaxInternalFrameBytes};
  WorkerPool writer_{"catalog", 1, kMaxWaitingWrites};
  Nodes nodes_{*catalog_, caller_, writer_};
  Jobs jobs_{*catalog_, nodes_, caller_};
  ApiHandlers api_{loops_, caller_, writer_, *catalog_, nodes_, jobs_};
  rpc::Service service_{"a Gorgeous coordinator", kMaxFrameBytes};
  std::unique_ptr<rpc::FrameServer> listener_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(const ServerOptions& options) {
  ASSIGN_OR_RETURN(DataFolder folder, DataFolder::Lock(options.data_folder));
  ASSIGN_OR_RETURN(auto store, OpenLocalCatalogStore(folder.path() + "/catalog"));
  ASSIGN_OR_RETURN(auto catalog, Catalog::Open(std::move(store)));
  auto server =
      std::make_unique<Coordinator>(std::move(folder), std::move(catalog),
                                    options.threads > 0 ? options.threads : AvailableCores() / 2);
  RETURN_IF_ERROR(server->Start(options.listen));
  return std::unique_ptr<Server>(std::move(server));
}

}  // namespace gorgeous::coordinator
