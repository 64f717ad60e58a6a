#include "shard/server/heartbeat.h"

#include <pthread.h>

#include "common/base/feature_level.h"
#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "thrift/shard_limits.h"

namespace gorgeous::node {
namespace {

using namespace std::chrono_literals;

// The interval is short, since it is also how long a node takes to notice a coordinator that has
// started.
constexpr auto kInterval = 100ms;
constexpr auto kTimeout = 5s;
// The timeout when there are other coordinators to try. One that takes over counts a node as down
// after 3 s, so the node must leave a silent coordinator before that.
constexpr auto kTimeoutWithChoice = 2s;
// If the reply to the first call asks for the node's report, a second call carries it.
constexpr int kMaxCallsPerBeat = 2;

}  // namespace

Heartbeat::Heartbeat(store::Store& store, const Reporter& reporter,
                     std::vector<rpc::Address> coordinators, std::string own_address,
                     rpc::ConnectOptions connect_options)
    : store_(store),
      reporter_(reporter),
      coordinators_(std::move(coordinators)),
      own_address_(std::move(own_address)),
      caller_(loop_, kMaxInternalFrameBytes, std::move(connect_options)) {}

void Heartbeat::Start() {
  thread_ = std::thread([this] { Run(); });
}

void Heartbeat::Stop() {
  {
    const MutexLock lock(mutex_);
    if (std::exchange(stopping_, true)) return;
  }
  stop_requested_.notify_all();
  caller_.Close();
  if (thread_.joinable()) thread_.join();
  loop_.Stop();
}

void Heartbeat::Run() {
  pthread_setname_np(pthread_self(), "heartbeat");
  std::vector<std::optional<std::string>> last_outcomes(coordinators_.size());
  for (std::size_t at = 0;; at = accepted_ ? at : (at + 1) % coordinators_.size()) {
    const std::string coordinator = coordinators_[at].ToString();
    const Status status = CatchExceptions([&] { return Beat(coordinator); });
    accepted_ = status.ok();
    MutexLock lock(mutex_);
    if (!stopping_ && std::exchange(last_outcomes[at], status.message()) != status.message()) {
      if (status.ok()) {
        LogInfo("in cluster {}, through {}", FormatId(store_.identity().cluster_id()), coordinator);
      } else {
        LogWarning("coordinator {}: {}; trying again", coordinator, status.message());
      }
    }
    if (stop_requested_.wait_for(lock, kInterval, [this]() REQUIRES(mutex_) { return stopping_; }))
      return;
  }
}

Status Heartbeat::Beat(const std::string& coordinator) {
  const auto timeout = coordinators_.size() > 1 ? kTimeoutWithChoice : kTimeout;
  internal::HeartbeatRequest request;
  request.node_id = store_.node_id();
  request.address = own_address_;
  request.run_id = reporter_.run_id();
  request.__set_oldest_feature_level(kFeatureLevels.oldest);
  request.__set_newest_feature_level(kFeatureLevels.newest);
  for (int i = 0; i < kMaxCallsPerBeat; ++i) {
    request.cluster_id = store_.identity().cluster_id();
    request.revision = reporter_.revision();
    ASSIGN_OR_RETURN(
        const internal::HeartbeatReply reply,
        caller_.Start<internal::HeartbeatReply>(coordinator, "heartbeat", request, timeout).get());
    // This refuses a coordinator that the node cannot work with, before anything is stored or
    // reported. Only release 0.1.0 sends no level.
    RETURN_IF_ERROR(store_.identity().JoinCluster(
        reply.cluster_id, reply.__isset.feature_level ? reply.feature_level : kFirstFeatureLevel));
    RETURN_IF_ERROR(store_.identity().Fence(reply.term));
    if (!reply.send_report) break;
    request.__set_report(reporter_.Report());
  }
  return {};
}

}  // namespace gorgeous::node
