#include "shard/server/heartbeat.h"

#include <pthread.h>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "thrift/shard_limits.h"

namespace gorgeous::node {
namespace {

using namespace std::chrono_literals;

// Short, since it is also how long a node takes to notice a coordinator that has started.
constexpr auto kInterval = 100ms;
constexpr auto kTimeout = 5s;
// The second carries the report, if the first was asked for it.
constexpr int kMaxCallsPerBeat = 2;

}  // namespace

Heartbeat::Heartbeat(store::Store& store, const Reporter& reporter, std::string coordinator,
                     std::string own_address, rpc::Dialling dialling)
    : store_(store),
      reporter_(reporter),
      coordinator_(std::move(coordinator)),
      own_address_(std::move(own_address)),
      caller_(loop_, kMaxInternalFrameBytes, std::move(dialling)) {}

void Heartbeat::Start() {
  thread_ = std::thread([this] { Run(); });
}

void Heartbeat::Stop() {
  {
    const std::lock_guard lock(mutex_);
    if (std::exchange(stopping_, true)) return;
  }
  stop_requested_.notify_all();
  caller_.Close();
  if (thread_.joinable()) thread_.join();
  loop_.Stop();
}

void Heartbeat::Run() {
  pthread_setname_np(pthread_self(), "heartbeat");
  std::optional<std::string> last_outcome;
  while (true) {
    const Status status = CatchExceptions([this] { return Beat(); });
    accepted_ = status.ok();
    std::unique_lock lock(mutex_);
    if (!stopping_ && std::exchange(last_outcome, status.message()) != status.message()) {
      if (status.ok()) {
        LogInfo("in cluster {}, through {}", FormatId(store_.cluster_id()), coordinator_);
      } else {
        LogWarning("coordinator {}: {}; trying again", coordinator_, status.message());
      }
    }
    if (stop_requested_.wait_for(lock, kInterval, [this] { return stopping_; })) return;
  }
}

Status Heartbeat::Beat() {
  internal::HeartbeatRequest request;
  request.node_id = store_.node_id();
  request.address = own_address_;
  request.run_id = reporter_.run_id();
  for (int i = 0; i < kMaxCallsPerBeat; ++i) {
    request.cluster_id = store_.cluster_id();
    request.revision = reporter_.revision();
    ASSIGN_OR_RETURN(
        const internal::HeartbeatReply reply,
        caller_.Start<internal::HeartbeatReply>(coordinator_, "heartbeat", request, kTimeout)
            .get());
    if (request.cluster_id == 0) RETURN_IF_ERROR(store_.JoinCluster(reply.cluster_id));
    if (!reply.send_report) break;
    request.__set_report(reporter_.Report());
  }
  return {};
}

}  // namespace gorgeous::node
