#include "coordinator/membership/membership.h"

#include <algorithm>

#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/catalog.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kSuspectSilence{500};
// A node that is running tries ten times in this.
constexpr std::chrono::milliseconds kJoinWindow{1000};
constexpr std::chrono::milliseconds kHeadStartOfKnownAddresses{200};
constexpr std::chrono::seconds kMaxVerificationWait{3};
// A longer gap between two ticks means that this process was not running.
constexpr std::chrono::milliseconds kLongestTick{400};
// A node that is refused tries again ten times a second.
constexpr std::chrono::minutes kRefusalLogInterval{1};

}  // namespace

Membership::Membership(Runtime& runtime, const Catalog& catalog)
    : runtime_(runtime),
      catalog_(catalog),
      changes_(runtime),
      started_at_(runtime.Now()),
      ticked_at_(started_at_) {}

const Membership::Session* Membership::SessionOf(std::int64_t node_id) const {
  const auto found = sessions_.find(node_id);
  return found == sessions_.end() ? nullptr : &found->second;
}

Clock::duration Membership::SilenceOf(const Session* session) const {
  const Clock::time_point now = std::min(runtime_.Now(), ticked_at_ + kLongestTick);
  return now - (session == nullptr ? started_at_ : std::max(started_at_, session->heard_at));
}

bool Membership::HasReached(const Session* session, Stage stage) const {
  return session != nullptr && session->connection_id != 0 && session->stage >= stage &&
         SilenceOf(session) < kMaxSilence;
}

std::optional<Membership::Hearsay> Membership::HearsayOf(std::int64_t node_id) const {
  if (!hearsay_) return std::nullopt;
  const auto found = hearsay_->find(node_id);
  return found == hearsay_->end() ? Hearsay() : found->second;
}

void Membership::Believe(std::map<std::int64_t, Hearsay> hearsay) {
  const MutexLock lock(mutex_);
  hearsay_ = std::move(hearsay);
  is_starting_ = false;
}

void Membership::Tick() {
  const MutexLock lock(mutex_);
  const Clock::time_point now = runtime_.Now();
  const Clock::time_point last = std::exchange(ticked_at_, now);
  if (const Clock::duration pause = now - last - kLongestTick; pause.count() > 0) {
    started_at_ += pause;
    for (auto& [node_id, session] : sessions_) {
      session.heard_at = std::min(now, session.heard_at + pause);
    }
  }
  if (SilenceOf(nullptr) >= kMaxSilence) is_starting_ = false;
}

void Membership::Restart() {
  const MutexLock lock(mutex_);
  sessions_.clear();
  started_at_ = ticked_at_ = runtime_.Now();
  is_starting_ = true;
  join_window_is_over_ = false;
}

NodeStates Membership::States() const {
  const ClusterViewPtr view = catalog_.view();
  NodeStates states;
  const MutexLock lock(mutex_);
  for (const auto& [id, node] : view->nodes()) {
    const Session* session = SessionOf(id);
    NodeState& state = states[id] = {id, node.address, node.drained};
    state.silence = SilenceOf(session);
    if (session == nullptr) continue;
    state.joined = HasReached(session, Stage::kJoined);
    state.live = state.joined && session->stage == Stage::kLive;
    state.has_been_ready = state.joined && session->has_been_ready;
    state.session = session->number;
    state.report = session->report;
    state.incompatibility = session->incompatibility;
    if (runtime_.Now() < session->rival_heard_at + kMaxSilence) {
      state.rival_address = session->rival_address;
    }
  }
  return states;
}

bool Membership::IsConnected(std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  return HasReached(SessionOf(node_id), Stage::kConnected);
}

bool Membership::IsSuspect(std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  if (const std::optional<Hearsay> said = HearsayOf(node_id)) return said->suspect;
  const Session* session = SessionOf(node_id);
  return session == nullptr || session->connection_id == 0 || session->stage != Stage::kLive ||
         SilenceOf(session) > kSuspectSilence;
}

bool Membership::IsSilent(std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  if (const std::optional<Hearsay> said = HearsayOf(node_id)) return said->silent;
  return SilenceOf(SessionOf(node_id)) >= kMaxSilence;
}

bool Membership::HasVouched(std::int64_t node_id) const {
  const MutexLock lock(mutex_);
  if (const std::optional<Hearsay> said = HearsayOf(node_id)) return said->has_vouched;
  const Session* session = SessionOf(node_id);
  return session != nullptr && session->has_vouched;
}

std::int64_t Membership::FindAwaitedNode(const ClusterView& view) const {
  for (const auto& [id, node] : view.nodes()) {
    if (!HasVouched(id)) return id;
  }
  return 0;
}

Status Membership::CheckCatalogIsConfirmed(const ClusterView& view) const {
  if (!view.cluster().awaits_nodes) return {};
  const std::int64_t awaited = FindAwaitedNode(view);
  if (awaited == 0) return {Code::kUnavailable, "the coordinator is confirming its catalog"};
  return Error(
      Code::kUnavailable,
      "the coordinator's catalog has been copied or put back, and node {} may know a later one. "
      "Point every node at this coordinator, or run `gorgeous recover-catalog "
      "--allow-missing-nodes`",
      FormatId(awaited));
}

bool Membership::JoinWindowIsOver() const {
  if (join_window_is_over_) return true;
  const ClusterViewPtr view = catalog_.view();
  if (view->cluster().awaits_nodes) return false;
  const MutexLock lock(mutex_);
  for (const auto& [id, node] : view->nodes()) {
    const Session* session = SessionOf(id);
    if ((session == nullptr || !session->has_vouched) && SilenceOf(nullptr) < kJoinWindow) {
      return false;
    }
  }
  return join_window_is_over_ = true;
}

bool Membership::MayComeFromElsewhere() const {
  const MutexLock lock(mutex_);
  return SilenceOf(nullptr) >= kJoinWindow + kHeadStartOfKnownAddresses;
}

bool Membership::StartupGraceIsOver() const {
  if (!is_starting_) return true;
  const NodeStates states = States();
  const MutexLock lock(mutex_);
  return runtime_.Now() >= started_at_ + kMaxSilence ||
         std::ranges::all_of(states, [](const auto& entry) { return entry.second.live; });
}

bool Membership::MayYetJoin(std::int64_t node_id) const {
  if (!is_starting_) return false;
  const MutexLock lock(mutex_);
  const Session* session = SessionOf(node_id);
  return SilenceOf(nullptr) < kMaxSilence &&
         (session == nullptr || (session->number == 0 && session->incompatibility.empty()));
}

Status Membership::CheckIsOnlyRun(std::int64_t node_id, std::int64_t run_id,
                                  const std::string& address) {
  const MutexLock lock(mutex_);
  if (!HasReached(SessionOf(node_id), Stage::kBound)) return {};
  Session& session = sessions_[node_id];
  if (session.report->run_id == run_id) return {};
  session.rival_address = address;
  session.rival_heard_at = runtime_.Now();
  return Error(Code::kFailedPrecondition,
               "another process already serves as node {}: if one data folder is a copy of the "
               "other, stop the process that runs on the copy",
               FormatId(node_id));
}

void Membership::NoteIncompatible(std::int64_t node_id, const Status& why) {
  const bool known = catalog_.view()->nodes().contains(node_id);
  const MutexLock lock(mutex_);
  if (known) {  // Only those get a session, which bounds their number.
    has_met_incompatible_ = true;
    if (std::exchange(sessions_[node_id].incompatibility, why.message()) == why.message()) return;
  } else {
    if (runtime_.Now() < next_refusal_log_) return;
    next_refusal_log_ = runtime_.Now() + kRefusalLogInterval;
  }
  LogWarning("node {} cannot join: {}", FormatId(node_id), why.message());
}

Status Membership::CheckCompatible(std::int64_t node_id) const {
  if (!has_met_incompatible_) return {};
  const MutexLock lock(mutex_);
  const Session* session = SessionOf(node_id);
  if (session == nullptr || session->incompatibility.empty()) return {};
  return {Code::kUnavailable, session->incompatibility};
}

void Membership::NoteVouching(std::int64_t node_id) {
  const MutexLock lock(mutex_);
  sessions_[node_id].has_vouched = true;
}

void Membership::Bind(std::int64_t node_id, std::uint64_t connection_id,
                      internal::NodeReport report) {
  const MutexLock lock(mutex_);
  Session& session = sessions_[node_id];
  session.incompatibility.clear();
  session.has_vouched = true;
  session.heard_at = runtime_.Now();
  const bool is_new_run = !session.report || session.report->run_id != report.run_id;
  if (is_new_run || session.report->revision < report.revision) {
    session.report = std::make_shared<internal::NodeReport>(std::move(report));
  }
  if (is_new_run) session.rival_address.clear();
  if (std::exchange(session.connection_id, connection_id) != connection_id) {
    session.stage = Stage::kBound;
  }
  if (session.stage >= Stage::kJoined && !session.not_ready.empty()) changes_.Notify();
}

std::optional<Membership::Standing> Membership::NoteHeartbeat(std::int64_t node_id,
                                                              std::uint64_t connection_id,
                                                              bool obeys, std::int64_t revision) {
  const MutexLock lock(mutex_);
  const auto found = sessions_.find(node_id);
  if (found == sessions_.end() || found->second.connection_id != connection_id) return {};
  Session& session = found->second;
  session.heard_at = runtime_.Now();
  Standing standing{.report_is_current = session.report->revision >= revision};
  if (!obeys) session.stage = Stage::kBound;
  if (session.stage == Stage::kBound) {
    session.not_ready = "it is joining the cluster";
    // An earlier report could call replicas active that a new registration has made inactive.
    standing.has_just_connected = obeys && standing.report_is_current;
  }
  if (standing.has_just_connected) {
    session.stage = Stage::kConnected;
    session.number = ++last_session_;
    session.has_been_ready = false;
  }
  standing.connected = session.stage >= Stage::kConnected;
  standing.not_ready = session.not_ready;
  return standing;
}

void Membership::UpdateReport(std::int64_t node_id, internal::NodeReport report) {
  const MutexLock lock(mutex_);
  auto& known = sessions_[node_id].report;
  if (known && known->run_id == report.run_id && known->revision < report.revision) {
    known = std::make_shared<internal::NodeReport>(std::move(report));
  }
}

void Membership::MarkJoined(std::int64_t node_id) {
  const MutexLock lock(mutex_);
  Session& session = sessions_[node_id];
  if (session.stage != Stage::kConnected) return;
  session.stage = Stage::kJoined;
  session.joined_at = runtime_.Now();
  changes_.Notify();
}

void Membership::SetReadiness(const NodeState& state, Readiness readiness) {
  const MutexLock lock(mutex_);
  Session& session = sessions_[state.id];
  if (session.number != state.session || session.stage < Stage::kJoined) return;
  if (session.stage == Stage::kJoined) {
    if (!readiness.verified && runtime_.Now() < session.joined_at + kMaxVerificationWait) return;
    session.stage = Stage::kLive;
    changes_.Notify();
  }
  session.has_been_ready |= readiness.examined && readiness.not_ready.empty();
  session.not_ready = std::move(readiness.not_ready);
}

void Membership::Disconnected(std::uint64_t connection_id) {
  const MutexLock lock(mutex_);
  for (auto& [node_id, session] : sessions_) {
    if (session.connection_id != connection_id) continue;
    session.connection_id = 0;
    LogWarning("node {} has disconnected", FormatId(node_id));
    changes_.Notify();
  }
}

}  // namespace gorgeous::coordinator
