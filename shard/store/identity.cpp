#include "shard/store/identity.h"

#include <algorithm>

#include "common/base/folder.h"
#include "common/db/checksummed_file.h"
#include "common/process/random_id.h"
#include "common/process/repair_log.h"
#include "shard/store/records.h"

namespace gorgeous::store {
namespace {

constexpr std::string_view kIdentityKey = "!identity";

}  // namespace

std::string IdentityPathIn(const std::string& directory) { return directory + "/identity"; }

Result<std::optional<Identity>> ReadIdentity(const db::Database& database) {
  ASSIGN_OR_RETURN(const std::optional<std::string> record, database.Get(kIdentityKey));
  if (!record) return std::optional<Identity>();
  ASSIGN_OR_RETURN(const Identity identity, DecodeIdentity(*record));
  return std::optional(identity);
}

Result<Identity> ReadIdentityFile(const std::string& directory) {
  ASSIGN_OR_RETURN(const std::string record, db::ReadChecksummedFile(IdentityPathIn(directory)));
  return DecodeIdentity(record);
}

Status CheckIdentityFile(const std::string& directory) {
  const Status read = ReadIdentityFile(directory).status();
  return read.code() == Code::kFailedPrecondition ? read : Status();
}

db::Change Put(const Identity& identity) {
  return db::Change::Put(std::string(kIdentityKey), Encode(identity));
}

Result<bool> IdentityStore::Load() {
  ASSIGN_OR_RETURN(std::optional<std::string> record, database_.Get(kIdentityKey));
  if (!record) return false;
  ASSIGN_OR_RETURN(const Identity identity, DecodeIdentity(*record));
  const MutexLock lock(mutex_);
  NoteStored(identity, *std::move(record));
  return true;
}

Status IdentityStore::Create() {
  const MutexLock lock(mutex_);
  return Write({.node_id = RandomId()});
}

Status IdentityStore::Upgrade() {
  if (upgraded_) return {};
  const MutexLock lock(mutex_);
  return upgraded_ ? Status() : Write(stored_);
}

Status IdentityStore::JoinCluster(std::int64_t cluster_id, std::int32_t feature_level) {
  RETURN_IF_ERROR(CheckCanJoin(kFeatureLevels, feature_level));
  const MutexLock lock(mutex_);
  const bool is_new = stored_.cluster_id == 0;
  Identity joined = stored_;
  if (is_new) joined.cluster_id = cluster_id;
  joined.feature_level = std::max(joined.feature_level, feature_level);
  if (joined == stored_) return {};
  const Status written = Write(joined);
  // A node with a full disk must still rejoin, to serve searches and to be sent the drop that frees
  // space. Its next heartbeat tries the write again.
  return is_new ? written : Status();
}

Status IdentityStore::JoinTerm(std::int64_t term) {
  const MutexLock lock(mutex_);
  if (term < term_) {
    return Error(Code::kFailedPrecondition,
                 "the node has joined a newer coordinator, of term {}, than this one of term {}",
                 term_.load(), term);
  }
  term_ = term;
  // A failure is ignored, so that a full disk does not refuse the drop that would free space. Such
  // a disk takes no writes of points either.
  if (stored_.term < term) static_cast<void>(Write(stored_));
  return {};
}

Status IdentityStore::ForgetTerms() {
  const MutexLock lock(mutex_);
  const std::int64_t highest = term_.exchange(0);
  Status written = Write(stored_);
  if (!written.ok()) term_ = highest;
  return written;
}

void IdentityStore::RepairFile() {
  const MutexLock lock(mutex_);
  RepairFileLocked();
}

Status IdentityStore::Write(Identity identity) {
  identity.term = term_;
  identity.feature_level = std::max(identity.feature_level, kTaggedRecordsLevel);
  db::Change change = Put(identity);
  RETURN_IF_ERROR(database_.WriteFromReserve({change}));
  NoteStored(identity, std::move(change.value));
  return {};
}

void IdentityStore::NoteStored(const Identity& identity, std::string record) {
  stored_ = identity;
  record_ = std::move(record);
  term_ = identity.term;
  RepairFileLocked();
  node_id_ = identity.node_id;
  cluster_id_ = identity.cluster_id;
  upgraded_ = identity.feature_level >= kTaggedRecordsLevel;
}

void IdentityStore::RepairFileLocked() const {
  const std::string path = IdentityPathIn(directory_);
  const Result<std::string> copy = db::ReadChecksummedFile(path);
  if (copy.ok() && *copy == record_) return;
  // If this fails, as on a full disk, the next scrub tries again.
  if (ReplaceFile(path, db::WithChecksum(record_)).ok() && db::IsDamage(copy.status())) {
    repairs_.Add(copy.status(), "it was written again");
  }
}

}  // namespace gorgeous::store
