// The part of Store that watches its database and its disk, and decides when to recover them.

#include <algorithm>

#include "common/db/free_space.h"
#include "shard/store/set_aside.h"
#include "shard/store/store.h"

namespace gorgeous::store {
namespace {

// How often SalvageWouldHarm looks for unreadable records, which reads the whole database.
constexpr std::chrono::minutes kReassessmentInterval{10};
// The free space needed to reopen the database, so that its first writes do not stall it again.
constexpr std::uint64_t kFreeBytesToReopen = 2 << 20;

}  // namespace

Status Store::VerifyOwnFiles(const db::Pace& pace) {
  identity().RepairFile();
  RETURN_IF_ERROR(storage_.database().Verify(pace));
  return storage_.database().damage();
}

Store::Health Store::health() const {
  const MutexLock lock(mutex_);
  return health_;
}

Store::Recovery Store::CheckHealth() {
  db::Database& database = storage_.database();
  Health now{.quarantine =
                 health().quarantine.empty() ? "" : DescribeQuarantine(storage_.directory())};
  const Status damage = database.damage();
  const Status stall = database.stall();
  const Status free_space = database.CheckFreeSpace(0);
  if (!damage.ok()) now.warnings.push_back("its database is damaged: " + damage.message());
  if (const Status refusal = free_space.ok() ? stall : free_space; !refusal.ok()) {
    now.warnings.push_back("it takes no writes: " + refusal.message());
  }
  if (std::string kept = DescribeSetAside(storage_.directory()); !kept.empty()) {
    now.warnings.push_back(std::move(kept));
  }
  {
    const MutexLock lock(mutex_);
    if (std::exchange(health_, now) != now) storage_.CountChange();
  }
  // Recovery closes the database, so it waits until the disk takes writes. Otherwise the node would
  // stop and could not start again.
  const auto has_free_space = [&](std::uint64_t bytes) {
    return database.CheckFreeSpace(bytes).ok() &&
           db::TryWriting(storage_.directory(), kFreeBytesToReopen).ok();
  };
  if (!damage.ok() && !SalvageWouldHarm()) {
    // Without space for a copy the database stays open: if its log or its manifest is damaged, it
    // may never open again.
    return has_free_space(database.ApproximateBytes("")) ? Recovery::kSalvage : Recovery::kNone;
  }
  const bool reopens =
      !stall.ok() && stall.code() != Code::kCorruption && has_free_space(kFreeBytesToReopen);
  return reopens ? Recovery::kReopen : Recovery::kNone;
}

// Each replica with unreadable records also notes that as damage, so that the coordinator repairs
// it from another.
bool Store::SalvageWouldHarm() {
  std::vector<std::shared_ptr<Replica>> replicas = Replicas();
  std::erase_if(replicas, [](const auto& replica) { return replica->may_lose_records(); });
  const auto is_intact = [](const auto& replica) { return replica->records_damage().ok(); };
  if (Clock::now() >= reassess_at_) {
    for (const std::shared_ptr<Replica>& replica : replicas) {
      replica->NoteRecordsDamage(CheckReadable(storage_.database(), replica->key()));
    }
    reassess_at_ = Clock::now() + kReassessmentInterval;
  }
  return !std::ranges::all_of(replicas, is_intact);
}

Handover Store::HandOver() const {
  Handover handover{storage_.shared_database()};
  for (const std::shared_ptr<Replica>& replica : Replicas()) {
    handover.replicas.push_back(replica->key());
    if (!replica->may_lose_records()) handover.needed_whole.insert(replica->key());
  }
  return handover;
}

}  // namespace gorgeous::store
