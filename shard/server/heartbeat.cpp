#include "shard/server/heartbeat.h"

#include <pthread.h>

#include "common/base/feature_level.h"
#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "shard/server/wire.h"
#include "shard/store/set_aside.h"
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
// A new node learns its cluster's id, sends its report, and then confirms its session. One more
// call is to spare.
constexpr int kMaxCallsPerBeat = 4;

// Anonymous callers of /readyz see this. So it gives the reason of a refusal, which an operator
// must act on, but not the errors of connections, which name other servers.
Status NotJoined(const std::vector<std::optional<Status>>& outcomes) {
  std::string reason = "see its log";
  for (const std::optional<Status>& outcome : outcomes) {
    if (outcome && outcome->code() == Code::kFailedPrecondition) reason = outcome->message();
  }
  return Error(Code::kUnavailable, "no coordinator has accepted this node: {}", reason);
}

// Keeps all the node's data, and then forgets the history that it belongs to. The catalog's copy
// goes last, since it is what shows the coordinator that this has yet to be done.
Status GiveUpHistory(store::Store& store) {
  RETURN_IF_ERROR(store::SetAsideAll(store));
  RETURN_IF_ERROR(store.identity().ForgetTerms());
  return store.catalog().Erase();
}

}  // namespace

Heartbeat::Heartbeat(store::Store& store, Session& session, const Reporter& reporter,
                     std::vector<rpc::Address> coordinators, std::string own_address,
                     rpc::ConnectOptions connect_options)
    : store_(store),
      session_(session),
      reporter_(reporter),
      coordinators_(std::move(coordinators)),
      own_address_(std::move(own_address)),
      caller_(loop_, kMaxInternalFrameBytes, std::move(connect_options)),
      readiness_(NotJoined({})) {}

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

Status Heartbeat::readiness() const {
  const MutexLock lock(mutex_);
  return readiness_;
}

void Heartbeat::Run() {
  pthread_setname_np(pthread_self(), "heartbeat");
  std::vector<std::optional<Status>> outcomes(coordinators_.size());  // The last of each.
  for (std::size_t at = 0;;) {
    const std::string coordinator = coordinators_[at].ToString();
    std::string not_ready;
    const Status status = CatchExceptions([&]() -> Status {
      ASSIGN_OR_RETURN(not_ready, Beat(coordinator));
      return {};
    });
    const std::optional<Status> last = std::exchange(outcomes[at], status);
    MutexLock lock(mutex_);
    if (!stopping_ && (!last || last->message() != status.message())) {
      if (status.ok()) {
        LogInfo("in cluster {}, through {}", FormatId(store_.identity().cluster_id()), coordinator);
      } else {
        LogWarning("coordinator {}: {}; trying again", coordinator, status.message());
      }
    }
    if (status.ok()) {
      readiness_ = not_ready.empty() ? Status() : Status(Code::kUnavailable, not_ready);
    } else {
      readiness_ = NotJoined(outcomes);
      at = (at + 1) % coordinators_.size();
    }
    if (stop_requested_.wait_for(lock, kInterval, [this]() REQUIRES(mutex_) { return stopping_; }))
      return;
  }
}

Result<std::string> Heartbeat::Beat(const std::string& coordinator) {
  const auto timeout = coordinators_.size() > 1 ? kTimeoutWithChoice : kTimeout;
  bool with_report = false;
  for (int calls = 1; calls <= kMaxCallsPerBeat; ++calls) {
    ASSIGN_OR_RETURN(const internal::HeartbeatReply reply,
                     caller_
                         .Start<internal::HeartbeatReply>(coordinator, "heartbeat",
                                                          MakeRequest(with_report), timeout)
                         .get());
    RETURN_IF_ERROR(JoinCluster(reply));
    with_report = reply.send_report;
    // A reply without a registration offers no session, so the node's stays as it is.
    if (reply.registration == 0) continue;
    if (session_.id() != Session::Id{reply.term, reply.registration}) {
      RETURN_IF_ERROR(ChangeSession(reply));
      with_report = true;
      continue;
    }
    // This stores the term if a full disk has kept that from happening so far.
    RETURN_IF_ERROR(store_.identity().JoinTerm(reply.term));
    if (!with_report || calls == kMaxCallsPerBeat) return reply.not_ready;
  }
  return Status(Code::kUnavailable, "it has not registered this node");
}

internal::HeartbeatRequest Heartbeat::MakeRequest(bool with_report) const {
  internal::HeartbeatRequest request;
  request.cluster_id = store_.identity().cluster_id();
  request.node_id = store_.node_id();
  request.address = own_address_;
  request.run_id = reporter_.run_id();
  if (with_report) request.__set_report(reporter_.Report());
  request.revision = with_report ? request.report.revision : reporter_.revision();
  request.__set_oldest_feature_level(kFeatureLevels.oldest);
  request.__set_newest_feature_level(kFeatureLevels.newest);
  request.catalog = ToWire(store_.catalog().version());
  request.highest_term = store_.identity().highest_term();
  const Session::Id session = session_.id();
  request.term = session.term;
  request.registration = session.registration;
  return request;
}

// This refuses a coordinator that the node cannot work with, before anything is stored or reported.
Status Heartbeat::JoinCluster(const internal::HeartbeatReply& reply) {
  const std::int64_t own = store_.identity().cluster_id();
  if (own != 0 && own != reply.cluster_id) {
    return Error(Code::kFailedPrecondition, "the node belongs to cluster {}, not to cluster {}",
                 FormatId(own), FormatId(reply.cluster_id));
  }
  // Only release 0.1.0 sends no level.
  return store_.identity().JoinCluster(
      reply.cluster_id, reply.__isset.feature_level ? reply.feature_level : kFirstFeatureLevel);
}

Status Heartbeat::ChangeSession(const internal::HeartbeatReply& reply) {
  const bool registers = reply.registration != registration_;
  if (registers && reply.set_aside) {
    session_.End();
    if (const Status kept = GiveUpHistory(store_); !kept.ok()) {
      return Error(Code::kFailedPrecondition, "the node cannot set its data aside: {}",
                   kept.message());
    }
  }
  // A coordinator that has been replaced is refused here, and so cannot end its successor's
  // session.
  RETURN_IF_ERROR(store_.identity().JoinTerm(reply.term));
  session_.End();
  store_.ForgetDrops();
  if (registers) {
    // Another process may have taken writes under this node's id meanwhile.
    for (const auto& replica : store_.Replicas()) replica->Deactivate();
  }
  registration_ = reply.registration;
  session_.Begin({reply.term, reply.registration});
  return {};
}

}  // namespace gorgeous::node
