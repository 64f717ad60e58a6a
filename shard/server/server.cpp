// Supervises a Node. When its database must be reopened or salvaged, the node is stopped and
// started again within the process, on the same port.

#include <pthread.h>

#include <thread>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/stop_signal.h"
#include "shard/server/node.h"

namespace gorgeous::node {
namespace {

constexpr std::chrono::milliseconds kHealthCheckInterval{200};
// The delay between restarts doubles, since each stops searches while the indexes load.
constexpr std::chrono::milliseconds kFirstRestartDelay{500};
constexpr std::chrono::milliseconds kLongestRestartDelay = std::chrono::minutes(5);

class Supervisor final : public Server {
 public:
  Supervisor(ServerOptions options, DataFolder folder)
      : options_(std::move(options)), folder_(std::move(folder)) {}

  ~Supervisor() override { stop_.Raise(); }

  Status Start() {
    ASSIGN_OR_RETURN(node_, Node::Start(options_, folder_, {}));
    address_ = node_->address();
    options_.ports.listen = address_;
    // The operator has accepted only the losses up to this start.
    options_.store.accept_lost_writes.clear();
    watcher_ = std::jthread(&Supervisor::Watch, this);
    return {};
  }

  const rpc::Address& address() const override { return address_; }

 private:
  void Watch() {
    pthread_setname_np(pthread_self(), "supervisor");
    auto delay = kFirstRestartDelay;
    auto allowed_at = Clock::now();
    while (stop_.SleepUntil(Clock::now() + kHealthCheckInterval)) {
      const Status watched = CatchExceptions([&]() -> Status {
        using Recovery = store::Store::Recovery;
        const Recovery recovery = node_ ? node_->store().CheckHealth() : Recovery::kReopen;
        const Clock::time_point now = Clock::now();
        if (recovery == Recovery::kNone || now < allowed_at) return {};
        delay = now > allowed_at + kLongestRestartDelay ? kFirstRestartDelay
                                                        : std::min(2 * delay, kLongestRestartDelay);
        Status restarted = Restart(recovery == Recovery::kSalvage);
        allowed_at = Clock::now() + delay;
        return restarted;
      });
      if (!watched.ok()) LogError("the node cannot start again yet: {}", watched.message());
    }
  }

  Status Restart(bool salvages) {
    LogWarning("the node starts again, to {} its database", salvages ? "replace" : "reopen");
    store::Handover handover;
    if (node_) {
      node_->Stop();
      if (salvages) handover = node_->store().HandOver();
      node_.reset();
    }
    ASSIGN_OR_RETURN(node_, Node::Start(options_, folder_, std::move(handover)));
    return {};
  }

  ServerOptions options_;
  const DataFolder folder_;
  rpc::Address address_;
  std::unique_ptr<Node> node_;  // Null while it cannot start.
  StopSignal stop_;
  std::jthread watcher_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(const ServerOptions& options) {
  ASSIGN_OR_RETURN(DataFolder folder, options.share_data_folder
                                          ? DataFolder::LockFirstFree(options.data_folder)
                                          : DataFolder::Lock(options.data_folder));
  auto supervisor = std::make_unique<Supervisor>(options, std::move(folder));
  RETURN_IF_ERROR(supervisor->Start());
  return std::unique_ptr<Server>(std::move(supervisor));
}

}  // namespace gorgeous::node
