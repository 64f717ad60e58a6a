#include "coordinator/election/candidate.h"

#include <pthread.h>

#include "common/base/folder.h"
#include "common/base/parallel.h"
#include "common/db/checksummed_file.h"
#include "common/db/record.h"
#include "common/process/log.h"
#include "coordinator/election/etcd_catalog_store.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kLeaseCheckInterval{50};
// Lets another coordinator win the next election, if this one cannot serve.
constexpr std::chrono::seconds kPauseAfterFailure{1};

}  // namespace

Candidate::~Candidate() {
  stopping_ = true;
  if (thread_.joinable()) thread_.join();
  roles_.Stop();
  if (electing_) SaveRevision();
}

Status Candidate::Start(const std::string& address, bool needs_catalog) {
  const Result<std::string> saved = db::ReadChecksummedFile(revision_path_);
  if (saved.ok()) saved_revision_ = db::RecordReader(*saved).I64();
  election_.emplace(client_, keys_, address, needs_catalog, BootClock::now, saved_revision_,
                    [this](const Sighting& sighting) { roles_.Observe(sighting); });
  electing_ = true;
  Step();
  RETURN_IF_ERROR(election_->incompatibility());
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), "candidate");
    while (!stopping_) Step();
  });
  return {};
}

// A failure costs only this witness, and the nodes' copies of the catalog remain.
void Candidate::SaveRevision() {
  const std::int64_t revision = election_->last_write_seen();
  if (std::exchange(saved_revision_, revision) == revision) return;
  static_cast<void>(
      ReplaceFile(revision_path_, db::WithChecksum(db::RecordWriter().I64(revision).Take())));
}

void Candidate::Step() {
  SaveRevision();
  const Status outcome = CatchExceptions([this] { return Advance(); });
  if (outcome.ok()) return;
  LogError("{}", outcome.message());
  if (lease_) lease_->GiveUp();
  std::this_thread::sleep_for(kPauseAfterFailure);
}

Status Candidate::Advance() {
  if (active_ && lease_->held()) {
    std::this_thread::sleep_for(kLeaseCheckInterval);
    return {};
  }
  if (std::exchange(active_, false)) {
    LogWarning("lost the lease in etcd: standing by");
    lease_->GiveUp();  // In case a renewal has just come in.
  }
  roles_.StandBy();
  const std::optional<Victory> victory = election_->Campaign();
  if (!victory || stopping_) return {};
  return TakeOver(*victory).In("elected, but cannot serve");
}

Status Candidate::TakeOver(const Victory& victory) {
  LogInfo("elected at revision {} of etcd", victory.control.active.created);
  lease_ = victory.lease;
  const Gate while_held = [lease = lease_] { return lease->held(); };
  RETURN_IF_ERROR(roles_.TakeOver(
      std::make_unique<EtcdCatalogStore>(client_, keys_, *election_, victory), while_held));
  active_ = true;
  return {};
}

Status Candidate::Refusal() const {
  return Error(Code::kStandby, "this coordinator is a standby: {}",
               electing_ ? election_->Describe() : "it is starting");
}

}  // namespace gorgeous::coordinator
