// A node's process. It starts the node anew, on the same port, when that needs a new database.

#include <pthread.h>

#include <thread>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/stop_signal.h"
#include "shard/server/node.h"

namespace gorgeous::node {
namespace {

constexpr std::chrono::milliseconds kExaminationInterval{200};
// Between restarts, each of which stops searches while the indexes load.
constexpr std::chrono::milliseconds kFirstRestartDelay{500};
constexpr std::chrono::milliseconds kLongestRestartDelay = std::chrono::minutes(5);

class Host final : public Server {
 public:
  Host(ServerOptions options, DataFolder folder)
      : options_(std::move(options)), folder_(std::move(folder)) {}

  ~Host() override { stop_.Raise(); }

  Status Start() {
    ASSIGN_OR_RETURN(node_, Node::Start(options_, folder_, {}));
    address_ = node_->address();
    options_.ports.listen = address_;
    options_.store.accept_lost_writes.clear();  // The user's word was for losses until now.
    watcher_ = std::jthread(&Host::Watch, this);
    return {};
  }

  const rpc::Address& address() const override { return address_; }

 private:
  void Watch() {
    pthread_setname_np(pthread_self(), "watch");
    auto delay = kFirstRestartDelay;
    auto allowed_at = Clock::now();
    while (stop_.SleepUntil(StopSignal::Clock::now() + kExaminationInterval)) {
      const Status watched = CatchExceptions([&]() -> Status {
        using Need = store::Store::Need;
        const Need need = node_ ? node_->store().Examine() : Need::kReopening;
        const Clock::time_point now = Clock::now();
        if (need == Need::kNothing || now < allowed_at) return {};
        delay = now > allowed_at + kLongestRestartDelay ? kFirstRestartDelay
                                                        : std::min(2 * delay, kLongestRestartDelay);
        Status restarted = Restart(need == Need::kSalvage);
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
  auto host = std::make_unique<Host>(options, std::move(folder));
  RETURN_IF_ERROR(host->Start());
  return std::unique_ptr<Server>(std::move(host));
}

}  // namespace gorgeous::node
