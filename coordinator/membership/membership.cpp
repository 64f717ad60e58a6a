#include "coordinator/membership/membership.h"

#include <algorithm>

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/catalog.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {
namespace {

// For a node that is frozen or cut off. One that dies is missed at once, by its connection.
constexpr std::chrono::seconds kMaxSilence{3};
constexpr std::chrono::milliseconds kSuspectSilence{500};
// A node that is refused tries again ten times a second.
constexpr std::chrono::minutes kRefusalLogInterval{1};

}  // namespace

bool Membership::Session::connected() const {
  return connection_id != 0 && Clock::now() - heard_at < kMaxSilence;
}

Clock::duration Membership::SilenceOf(std::int64_t node_id) const {
  const auto found = sessions_.find(node_id);
  return Clock::now() -
         (found == sessions_.end() ? started_at_ : std::max(started_at_, found->second.heard_at));
}

NodeStates Membership::States() const {
  const ClusterViewPtr view = catalog_.view();
  NodeStates states;
  const MutexLock lock(mutex_);
  for (const auto& [id, node] : view->nodes()) {
    NodeState& state = states[id] = {id, node.address, node.drained};
    state.silence = SilenceOf(id);
    const auto found = sessions_.find(id);
    if (found == sessions_.end()) continue;
    const Session& session = found->second;
    state.live = session.connected() && session.ready;
    state.connection_id = session.connection_id;
    state.report = session.report;
    state.incompatibility = session.incompatibility;
  }
  return states;
}

bool Membership::IsConnected(std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  const auto found = sessions_.find(node_id);
  return found != sessions_.end() && found->second.connected();
}

bool Membership::IsSuspect(std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  const auto found = sessions_.find(node_id);
  return found == sessions_.end() || found->second.connection_id == 0 ||
         SilenceOf(node_id) > kSuspectSilence;
}

bool Membership::IsSilent(std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  return SilenceOf(node_id) >= kMaxSilence;
}

bool Membership::StartupGraceIsOver() const {
  return Clock::now() - started_at_ >= kMaxSilence ||
         std::ranges::all_of(States(), [](const auto& entry) { return entry.second.live; });
}

Status Membership::CheckIsOnlyRun(std::int64_t node_id, std::int64_t run_id) const {
  const MutexLock lock(mutex_);
  const auto found = sessions_.find(node_id);
  if (found == sessions_.end() || !found->second.connected() ||
      found->second.report->run_id == run_id) {
    return {};
  }
  return Error(Code::kFailedPrecondition,
               "another process already serves as node {}: was its data folder copied?",
               FormatId(node_id));
}

void Membership::NoteIncompatible(std::int64_t node_id, const Status& why) {
  const bool known = catalog_.view()->nodes().contains(node_id);
  const MutexLock lock(mutex_);
  if (known) {  // Only those get a session, which bounds their number.
    has_met_incompatible_ = true;
    if (std::exchange(sessions_[node_id].incompatibility, why.message()) == why.message()) return;
  } else {
    if (Clock::now() < next_refusal_log_) return;
    next_refusal_log_ = Clock::now() + kRefusalLogInterval;
  }
  LogWarning("node {} cannot join: {}", FormatId(node_id), why.message());
}

Status Membership::CheckCompatible(std::int64_t node_id) const {
  if (!has_met_incompatible_) return {};
  const MutexLock lock(mutex_);
  const auto found = sessions_.find(node_id);
  if (found == sessions_.end() || found->second.incompatibility.empty()) return {};
  return {Code::kUnavailable, found->second.incompatibility};
}

bool Membership::Connect(std::int64_t node_id, std::uint64_t connection_id,
                         internal::NodeReport report) {
  const MutexLock lock(mutex_);
  Session& session = sessions_[node_id];
  session.incompatibility.clear();
  if (!session.report || session.report->run_id != report.run_id ||
      session.report->revision < report.revision) {
    session.report = std::make_shared<internal::NodeReport>(std::move(report));
  }
  if (std::exchange(session.connection_id, connection_id) == connection_id) return false;
  session.ready = false;
  return true;
}

std::shared_ptr<const internal::NodeReport> Membership::NoteHeartbeat(std::int64_t node_id,
                                                                      std::uint64_t connection_id) {
  const MutexLock lock(mutex_);
  const auto found = sessions_.find(node_id);
  if (found == sessions_.end() || found->second.connection_id != connection_id) return nullptr;
  found->second.heard_at = Clock::now();
  return found->second.report;
}

void Membership::UpdateReport(std::int64_t node_id, internal::NodeReport report) {
  const MutexLock lock(mutex_);
  auto& known = sessions_[node_id].report;
  if (known && known->run_id == report.run_id && known->revision < report.revision) {
    known = std::make_shared<internal::NodeReport>(std::move(report));
  }
}

void Membership::MarkReady(std::int64_t node_id) {
  const MutexLock lock(mutex_);
  sessions_[node_id].ready = true;
}

void Membership::Disconnected(std::uint64_t connection_id) {
  const MutexLock lock(mutex_);
  for (auto& [node_id, session] : sessions_) {
    if (session.connection_id != connection_id) continue;
    session.connection_id = 0;
    LogWarning("node {} has disconnected", FormatId(node_id));
  }
}

}  // namespace gorgeous::coordinator
