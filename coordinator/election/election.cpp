#include "coordinator/election/election.h"

#include <pthread.h>

#include <algorithm>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/rpc/quote.h"
#include "coordinator/catalog/catalog.h"
#include "coordinator/catalog/record_codec.h"

namespace gorgeous::coordinator {
namespace {

// Outlasts an election in etcd itself, which takes up to 2 s with its default settings.
constexpr std::int64_t kLeaseSeconds = 4;
// A new term does not wait for a standby whose lease has expired, so its view's must be over too.
static_assert(kViewLeaseTime <= std::chrono::seconds(kLeaseSeconds));
// For clocks that run at different rates.
constexpr std::chrono::milliseconds kLeaseMargin{100};
constexpr std::chrono::milliseconds kElectionInterval{250};
constexpr std::chrono::milliseconds kElectionHedge{300};
constexpr std::chrono::seconds kBriefRetryTime{2};

// etcd starts counting when it gets the request, which is after `sent_at`.
Lease::TimePoint LeaseEnd(Lease::TimePoint sent_at, const etcd::Reply& reply) {
  return sent_at + std::chrono::seconds(reply.ttl_seconds) - kLeaseMargin;
}

}  // namespace

Election::Election(etcd::Client& client, EtcdKeys keys, std::string address, bool needs_catalog,
                   Lease::Now now, std::int64_t last_write_seen, Observer observer)
    : client_(client),
      keys_(std::move(keys)),
      address_(std::move(address)),
      needs_catalog_(needs_catalog),
      now_(std::move(now)),
      observer_(std::move(observer)),
      last_write_seen_(last_write_seen),
      thread_([this] { Run(); }) {}

Election::~Election() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  thread_.join();
}

std::optional<Victory> Election::Campaign() {
  MutexLock lock(mutex_);
  if (!victory_) {
    campaigning_ = true;
    changed_.wait(lock, [this, before = rounds_]() REQUIRES(mutex_) { return rounds_ > before; });
  }
  return std::exchange(victory_, std::nullopt);
}

Control Election::LastSeen() const {
  const MutexLock lock(mutex_);
  return seen_;
}

Status Election::incompatibility() const {
  const MutexLock lock(mutex_);
  return incompatibility_;
}

std::string Election::Describe() const {
  const MutexLock lock(mutex_);
  if (!last_error_.ok()) return last_error_.message();
  if (seen_.active.created == 0 || seen_.active.value == address_) return "none is active yet";
  return "the active one is " + seen_.active.value;
}

void Election::Run() {
  pthread_setname_np(pthread_self(), "election");
  while (!stopping_) {
    const Status outcome = CatchExceptions([this] { return Round(); });
    if (!lease_ || !lease_->held()) Report({});
    MutexLock lock(mutex_);
    if (!outcome.ok() && !stopping_ && outcome.message() != last_error_.message()) {
      LogWarning("in the election: {}", outcome.message());
    }
    last_error_ = outcome;
    ++rounds_;
    changed_.notify_all();
    changed_.wait_for(lock, kElectionInterval, [this] { return stopping_.load(); });
  }
  if (!lease_) return;
  Report({});
  lease_->GiveUp();
  etcd::RetryPolicy policy = etcd::RetryPolicy::For(kBriefRetryTime);
  policy.hedge_after = kElectionHedge;
  const Status revoked = client_.Call(etcd::RevokeLease(lease_->id()), policy).status();
  if (revoked.retryable()) LogWarning("the lease is left to expire: {}", revoked.message());
}

Status Election::Round() {
  if (lease_) last_write_seen_ = std::max<std::int64_t>(last_write_seen_, lease_->last_write_at());
  if (!lease_ || !lease_->held()) RETURN_IF_ERROR(TakeLease());
  const Lease::TimePoint sent_at = now_();
  const std::int64_t last_write_at = lease_->last_write_at();
  ASSIGN_OR_RETURN(const etcd::Reply renewal,
                   client_.Call(etcd::RenewLease(lease_->id()), WhileHeld()));
  // A renewal does not go through etcd's quorum, so it counts only once this read, which does,
  // shows that nobody else has been elected.
  ASSIGN_OR_RETURN(Control control, ReadControl(client_, keys_, WhileHeld()));
  WatchForRollback(control);
  if (renewal.ttl_seconds <= 0 || (won_ && control.active.lease != lease_->id())) {
    lease_->GiveUp();
    return {Code::kUnavailable, "this coordinator's lease in etcd has ended"};
  }
  if (control.last_write.written < last_write_at) {
    lease_->GiveUp();
    return Error(Code::kUnavailable,
                 "etcd has gone back in time: it lacks this coordinator's write of revision {}",
                 last_write_at);
  }
  lease_->ExtendTo(LeaseEnd(sent_at, renewal));
  RETURN_IF_ERROR(CheckServable(control));
  // A winner serves from its view as a standby until it has opened the catalog.
  if (!won_ || last_write_at == 0) {
    ASSIGN_OR_RETURN(const std::string record, ReadClusterRecord());
    if (!won_) RETURN_IF_ERROR(CheckFeatureLevel(control, record));
    Sighting sighting{lease_->id(),
                      control.active.lease == lease_->id() ? "" : control.active.value};
    sighting.sent_at = sent_at.time_since_epoch();
    if (const Result<ClusterRecord> cluster = DecodeCluster(record); cluster.ok())
      sighting.stored = {cluster->term, cluster->revision};
    Report(sighting);
  }

  MutexLock lock(mutex_);
  if (campaigning_ && control.active.created == 0) {
    lock.unlock();
    RETURN_IF_ERROR(Claim(control));
    ASSIGN_OR_RETURN(control, ReadControl(client_, keys_, WhileHeld()));
    lock.lock();
  }
  AddRecentStandbys(control);
  if (!won_ && control.active.lease == lease_->id()) {
    won_ = true;
    campaigning_ = false;
    victory_ = {lease_, control, went_back_to_.has_value()};
  }
  seen_ = std::move(control);
  return {};
}

// etcd may end leases early, the active one's and a standby's at once. That standby goes on serving
// until it notices, so the next winner must still wait for it.
void Election::AddRecentStandbys(Control& control) {
  if (!won_) {
    for (const std::int64_t id : control.standby_leases) standbys_seen_at_[id] = control.read_at;
  }
  std::erase_if(standbys_seen_at_, [&](const auto& entry) {
    const auto& [id, seen_at] = entry;
    return id == control.active.lease || id == lease_->id() ||
           control.read_at > seen_at + kElectionInterval + kViewLeaseTime;
  });
  for (const auto& [id, seen_at] : standbys_seen_at_) control.standby_leases.insert(id);
}

void Election::WatchForRollback(const Control& control) {
  const std::int64_t written = control.last_write.written;
  if (!went_back_to_ && written < last_write_seen_) went_back_to_ = written;
  // A coordinator that has been elected since, and has written, has taken the catalog as it now is.
  if (went_back_to_ && control.active.created > *went_back_to_ && written > control.active.created)
    went_back_to_.reset();
  if (!went_back_to_) last_write_seen_ = written;
}

Status Election::TakeLease() {
  Report({});
  if (lease_) {
    // etcd renews every lease when it elects a leader, so the old one may still hold the key.
    Status revoked = client_.Call(etcd::RevokeLease(lease_->id()), Briefly()).status();
    if (!revoked.ok() && revoked.code() != Code::kNotFound) return revoked;
    lease_.reset();
    won_ = false;
  }
  const Lease::TimePoint sent_at = now_();
  ASSIGN_OR_RETURN(const etcd::Reply grant,
                   client_.Call(etcd::GrantLease(kLeaseSeconds), Briefly()));
  lease_ = std::make_shared<Lease>(grant.lease, LeaseEnd(sent_at, grant), now_);
  const etcd::Put presence{
      fmt::format("{}{}/{}", keys_.running(), FormatId(grant.lease), kFeatureLevels.newest),
      address_, grant.lease};
  Status announced = client_.Call(etcd::Commit({.puts = {presence}}), WhileHeld()).status();
  if (!announced.ok()) lease_->GiveUp();
  return announced;
}

// Whether it won shows in the next read, even if the reply is lost.
Status Election::Claim(const Control& control) {
  const etcd::Transaction claim{
      .guards = {{keys_.active(), etcd::Guard::Kind::kCreated, 0},
                 {keys_.last_write(), etcd::Guard::Kind::kWritten, control.last_write.written}},
      .puts = {{keys_.active(), address_, lease_->id()},
               {keys_.last_write(), "election"},
               {keys_.format(), std::string(kFormatWhole)}}};
  return client_.Call(etcd::Commit(claim), WhileHeld()).status();
}

Status Election::CheckServable(const Control& control) const {
  const std::string& format = control.format.value;
  if (format == kFormatWhole || (format.empty() && !needs_catalog_)) return {};
  const std::string prefix = rpc::Quote(keys_.prefix);
  if (format.empty()) {
    return Error(Code::kFailedPrecondition,
                 "this folder's catalog was moved into etcd, but the prefix {} holds none: check "
                 "--etcd and --etcd-prefix. If etcd has lost it, start the coordinator on an empty "
                 "folder and run `gorgeous recover-catalog`",
                 prefix);
  }
  if (format == kFormatMoving) {
    return Error(Code::kFailedPrecondition,
                 "the move of a catalog to the prefix {} is unfinished: if it has stopped, run "
                 "--move-catalog again",
                 prefix);
  }
  return Error(Code::kFailedPrecondition, "the prefix {} has the format {}: use a later version",
               prefix, rpc::Quote(format));
}

void Election::Report(const Sighting& sighting) const {
  if (observer_) observer_(sighting);
}

Result<std::string> Election::ReadClusterRecord() {
  const etcd::Range key{keys_.catalog() + RecordKey(RecordKind::kCluster)};
  ASSIGN_OR_RETURN(const etcd::Reply reply, client_.Call(etcd::Read(key), WhileHeld()));
  return reply.entries.empty() ? std::string() : reply.entries[0].value;
}

// This comes before any campaign, since a winner that cannot serve would block one that can.
Status Election::CheckFeatureLevel(const Control& control, const std::string& record) {
  if (record.empty()) return {};
  const Status supported = Catalog::CheckSupports(record);
  if (supported.code() == Code::kFailedPrecondition) {
    const MutexLock lock(mutex_);
    return incompatibility_ = supported;
  }
  // Damage is left for Catalog::Open to report.
  const Result<ClusterRecord> cluster = DecodeCluster(record);
  if (!cluster.ok() || cluster->feature_level >= kFeatureLevels.oldest ||
      control.feature_level >= kFeatureLevels.oldest) {
    return {};
  }
  // The older coordinator can still serve this catalog and its nodes, and this one cannot.
  return Error(
      Code::kFailedPrecondition,
      "a coordinator that supports only feature level {} is still running, and cannot work "
      "with this version: stop all servers, and start this version on each",
      control.feature_level);
}

etcd::RetryPolicy Election::WhileHeld() const {
  return {[this] { return !stopping_ && lease_->held(); }, kElectionHedge};
}

etcd::RetryPolicy Election::Briefly() const {
  const Clock::time_point end = Clock::now() + kBriefRetryTime;
  return {[this, end] { return !stopping_ && Clock::now() < end; }, kElectionHedge};
}

}  // namespace gorgeous::coordinator
