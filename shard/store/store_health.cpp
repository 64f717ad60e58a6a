// How a store watches its own files and its disk.

#include <algorithm>

#include "common/db/disk_room.h"
#include "shard/store/store.h"

namespace gorgeous::store {
namespace {

// Each reads the whole database.
constexpr std::chrono::minutes kReassessmentInterval{10};
// So that the first writes do not stall it again.
constexpr std::uint64_t kReopeningRoomBytes = 2 << 20;

}  // namespace

Status Store::VerifyOwnFiles(const db::Pace& pace) {
  {
    const std::lock_guard lock(identity_mutex_);
    MendIdentityFile();
  }
  RETURN_IF_ERROR(storage_.database().Verify(pace));
  return storage_.database().damage();
}

void Store::MendIdentityFile() const {
  const Result<Identity> copy = ReadIdentityFile(storage_.directory());
  if (copy.ok() && *copy == stored_identity_) return;
  // On a full disk it is left to the next scrub.
  if (WriteIdentityFile(storage_.directory(), stored_identity_).ok() &&
      db::IsDamage(copy.status())) {
    storage_.options().repairs->Add(copy.status(), "it was written again");
  }
}

Store::Health Store::health() const {
  const std::lock_guard lock(mutex_);
  return health_;
}

Store::Need Store::Examine() {
  db::Database& database = storage_.database();
  Health now{.set_aside = health().set_aside.empty() ? "" : DescribeSetAside(storage_.directory())};
  const Status damage = database.damage();
  const Status stall = database.stall();
  const Status room = database.CheckRoom(0);
  if (!damage.ok()) now.warnings.push_back("its database is damaged: " + damage.message());
  if (const Status refusal = room.ok() ? stall : room; !refusal.ok()) {
    now.warnings.push_back("it takes no writes: " + refusal.message());
  }
  {
    const std::lock_guard lock(mutex_);
    if (std::exchange(health_, now) != now) storage_.CountChange();
  }
  // A node that stops for a disk that still takes no writes could not start again.
  const auto has_room = [&](std::uint64_t bytes) {
    return database.CheckRoom(bytes).ok() &&
           db::TryWriting(storage_.directory(), kReopeningRoomBytes).ok();
  };
  if (!damage.ok() && !SalvageWouldHarm()) {
    // Until then it stays open, since it may not open again without its log or its manifest.
    return has_room(database.ApproximateBytes("")) ? Need::kSalvage : Need::kNothing;
  }
  const bool reopens =
      !stall.ok() && stall.code() != Code::kCorruption && has_room(kReopeningRoomBytes);
  return reopens ? Need::kReopening : Need::kNothing;
}

// Also has each replica that it would harm note that, so that another can take its place.
bool Store::SalvageWouldHarm() {
  std::vector<std::shared_ptr<Replica>> replicas = Replicas();
  std::erase_if(replicas, [](const auto& replica) { return replica->may_lose_records(); });
  const auto is_whole = [](const auto& replica) { return replica->records_damage().ok(); };
  if (std::chrono::steady_clock::now() >= reassess_at_) {
    for (const std::shared_ptr<Replica>& replica : replicas) {
      replica->NoteRecordsDamage(CheckReadable(storage_.database(), replica->key()));
    }
    reassess_at_ = std::chrono::steady_clock::now() + kReassessmentInterval;
  }
  return !std::ranges::all_of(replicas, is_whole);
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
