#include "shard/store/salvage.h"

#include <algorithm>
#include <set>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/folder.h"
#include "common/db/replacement.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "shard/store/identity.h"
#include "shard/store/records.h"
#include "shard/store/segment_records.h"
#include "shard/store/write_log.h"

namespace gorgeous::store {
namespace {

using Loss = OutOfService::Loss;

std::string OutOfServiceKey(const ReplicaKey& key) { return RecordKey('x', key); }
std::string QuarantineOf(const std::string& directory) { return directory + "/damaged"; }

db::Change PutOutOfService(const ReplicaKey& key, Loss loss, const Status& cause) {
  return db::Change::Put(OutOfServiceKey(key), Encode(OutOfService{loss, cause.message()}));
}

Status ListReplicas(const db::Database& database, std::vector<ReplicaKey>& keys) {
  return database.Scan(kManifestPrefix, [&](std::string_view key, std::string_view) -> Status {
    ASSIGN_OR_RETURN(const ReplicaKey replica, DecodeManifestKey(key));
    keys.push_back(replica);
    return {};
  });
}

Result<std::optional<Manifest>> ReadManifest(const db::Database& database, const ReplicaKey& key) {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database.Get(ManifestKey(key)));
  if (!value) return std::optional<Manifest>();
  ASSIGN_OR_RETURN(Manifest manifest, DecodeManifest(*value));
  return std::optional(std::move(manifest));
}

// Visits all of a replica's records except its manifest.
Status VisitRecords(const db::Database& database, const ReplicaKey& key, const Manifest& manifest,
                    const db::Visitor& visit) {
  for (const std::string& single : {OutOfServiceKey(key), MigrationIntentsKey(key)}) {
    ASSIGN_OR_RETURN(const std::optional<std::string> value, database.Get(single));
    if (value) RETURN_IF_ERROR(visit(single, *value));
  }
  RETURN_IF_ERROR(database.Scan(LogPrefix(key), visit));
  for (const SegmentEntry& segment : manifest.segments) {
    RETURN_IF_ERROR(database.Scan(SegmentPrefix(segment.id), visit));
  }
  return {};
}

// Replaces a damaged database with a copy of what can be read from it. The copy has a tagged
// identity, so a salvage also upgrades a folder of release 0.1.0.
class Salvage {
 public:
  Salvage(std::string directory, Status cause, db::Database::Remains remains)
      : directory_(std::move(directory)),
        cause_(std::move(cause)),
        old_(std::move(remains)),
        lossless_(old_.database && old_.is_current) {}

  // Writes the new database beside the old one. It copies `replicas`, or if there is no such list,
  // the replicas that the old database can still list.
  Status Prepare(std::optional<std::vector<ReplicaKey>> replicas,
                 const std::set<ReplicaKey>& needed_whole) {
    if (!replicas && old_.database)
      lossless_ &= ListReplicas(*old_.database, replicas.emplace()).ok();
    return db::PrepareReplacement(MetaFolderIn(directory_), [&](db::BulkWriter& out) -> Status {
      ASSIGN_OR_RETURN(const Identity identity, FindIdentity());
      RETURN_IF_ERROR(out.Add(Put(identity)));
      for (const ReplicaKey& key : replicas.value_or(std::vector<ReplicaKey>())) {
        RETURN_IF_ERROR(CopyReplica(key, needed_whole.contains(key), out));
      }
      return CopyCatalog(out);
    });
  }

  // Puts the new database in place, and quarantines the old one if anything was lost. The old
  // database must have no other user.
  Status Commit(RepairLog& repairs) {
    old_.database.reset();
    const std::string aside = fmt::format("{}/{}", QuarantineOf(directory_), UnixTimeMs());
    if (!lossless_) RETURN_IF_ERROR(QuarantineSegments(aside));
    RETURN_IF_ERROR(
        db::CommitReplacement(MetaFolderIn(directory_), lossless_ ? "" : MetaFolderIn(aside)));
    repairs.Add(cause_, lossless_ ? "meta/ was written again, and nothing is lost"
                                  : "meta/ was written again, less what could not be trusted");
    return {};
  }

 private:
  // Prefers the database's identity to the file's, unless the database may have lost its last
  // writes.
  Result<Identity> FindIdentity() const {
    Result<Identity> copy = ReadIdentityFile(directory_);
    if (!old_.database) return copy;
    const Result<std::optional<Identity>> own = ReadIdentity(*old_.database);
    if (own.status().code() == Code::kFailedPrecondition) return own.status();
    if (copy.ok() && !old_.is_current) return copy;
    if (!own.ok()) return db::IsDamage(own.status()) ? copy : own.status();
    return own->has_value() ? own->value_or(Identity()) : copy;
  }

  Status CopyReplica(const ReplicaKey& key, bool needed_whole, db::BulkWriter& out) {
    const auto give_up = [&](const Status& error) {
      lossless_ = false;
      return db::IsDamage(error) && !needed_whole ? Status() : error;
    };
    const Result<std::optional<Manifest>> stored = ReadManifest(*old_.database, key);
    if (!stored.ok()) return give_up(stored.status());
    const std::optional<Manifest>& manifest = *stored;
    if (!manifest) return {};
    if (!old_.is_current) {
      // If a file is missing, the lost writes dropped the replica or replaced its segments.
      const auto exists = [&](const SegmentEntry& segment) {
        return PathExists(SegmentPathsIn(directory_, segment.id).index);
      };
      if (!std::ranges::all_of(manifest->segments, exists)) return {};
      RETURN_IF_ERROR(out.Add(PutOutOfService(key, Loss::kLastWrites, cause_)));
    }
    for (const SegmentEntry& segment : manifest->segments) {
      for (const std::string& path : SegmentFilesIn(directory_, segment.id))
        named_paths_.insert(path);
    }
    Status written = out.Add(db::Change::Put(ManifestKey(key), Encode(*manifest)));
    RETURN_IF_ERROR(written);
    const Status read =
        VisitRecords(*old_.database, key, *manifest, [&](std::string_view name, auto value) {
          return written = out.Add(db::Change::Put(std::string(name), std::string(value)));
        });
    if (read.ok() || !written.ok()) return written;
    RETURN_IF_ERROR(give_up(read));
    return out.Add(PutOutOfService(key, Loss::kRecords, read));
  }

  // The catalog's copy is kept only if all of it is there. Otherwise the node has none, and the
  // coordinator sends it another.
  Status CopyCatalog(db::BulkWriter& out) const {
    if (!old_.database || !old_.is_current) return {};
    const Status read =
        old_.database->Scan(CatalogCopy::kPrefix, [](auto, auto) { return Status(); });
    if (db::IsDamage(read)) {
      LogWarning("the node's copy of the catalog is dropped: {}", read.message());
      return {};
    }
    return old_.database->Scan(CatalogCopy::kPrefix, [&](std::string_view key, auto value) {
      return out.Add(db::Change::Put(std::string(key), std::string(value)));
    });
  }

  // Moves away the segment files that the new database does not name. The node would remove them as
  // orphans, and they may hold all that is left of some points.
  Status QuarantineSegments(const std::string& aside) const {
    RETURN_IF_ERROR(MakeFolder(SegmentFolderIn(aside)));
    RETURN_IF_ERROR(ReplaceFile(aside + "/cause", cause_.message()));
    RETURN_IF_ERROR(SyncDirectory(QuarantineOf(directory_)));
    RETURN_IF_ERROR(SyncDirectory(directory_));
    ASSIGN_OR_RETURN(const auto files, ListFolder(SegmentFolderIn(directory_)));
    for (const std::filesystem::path& file : files) {
      const std::string name = "/" + file.filename().string();
      if (named_paths_.contains(SegmentFolderIn(directory_) + name)) continue;
      RETURN_IF_ERROR(Rename(file, SegmentFolderIn(aside) + name));
    }
    return {};
  }

  const std::string directory_;
  const Status cause_;
  db::Database::Remains old_;
  bool lossless_;
  std::set<std::string> named_paths_;
};

// Returns the database's damage if that keeps the node from reading its identity or listing its
// replicas.
Status CheckUsable(const db::Database& database) {
  std::vector<ReplicaKey> keys;
  const Status identity = ReadIdentity(database).status();
  // A later release's database is never salvaged. Store::Open refuses it.
  if (identity.code() == Code::kFailedPrecondition) return {};
  const bool usable = identity.ok() && ListReplicas(database, keys).ok();
  return usable ? Status() : database.damage();
}

}  // namespace

Result<std::shared_ptr<db::Database>> OpenMeta(const std::string& directory, Handover handover,
                                               RepairLog& repairs) {
  const std::string meta = MetaFolderIn(directory);
  if (handover.database) {
    Salvage salvage(directory, handover.database->damage(), {handover.database, true});
    if (const Status copied = salvage.Prepare(std::move(handover.replicas), handover.needed_whole);
        !copied.ok()) {
      LogError("{} stays damaged for now: {}", meta, copied.message());
      return handover.database;
    }
    handover.database.reset();
    RETURN_IF_ERROR(salvage.Commit(repairs));
  }
  RETURN_IF_ERROR(db::FinishInterruptedReplacement(meta));
  Result<std::unique_ptr<db::Database>> opened = db::Database::Open(meta, repairs);
  const Status damage = opened.ok() ? CheckUsable(**opened) : opened.status();
  if (db::IsDamage(damage)) {
    Salvage salvage(directory, damage,
                    opened.ok() ? db::Database::Remains{*std::move(opened), true}
                                : db::Database::OpenRemains(meta, damage));
    RETURN_IF_ERROR(salvage.Prepare({}, {}).In(damage.message() + "; and it cannot be salvaged"));
    RETURN_IF_ERROR(salvage.Commit(repairs));
    opened = db::Database::Open(meta, repairs);
  }
  RETURN_IF_ERROR(opened.status());
  return std::shared_ptr<db::Database>(*std::move(opened));
}

Status CheckReadable(const db::Database& database, const ReplicaKey& key) {
  ASSIGN_OR_RETURN(const std::optional<Manifest> manifest, ReadManifest(database, key));
  if (!manifest) return {};
  return VisitRecords(database, key, *manifest, [](auto, auto) { return Status(); });
}

Result<InService> CheckInService(const Storage& storage, const ReplicaKey& key) {
  db::Database& database = storage.database();
  ASSIGN_OR_RETURN(const std::optional<std::string> value, database.Get(OutOfServiceKey(key)));
  if (!value) return InService::kAsBefore;
  ASSIGN_OR_RETURN(const OutOfService record, DecodeOutOfService(*value));
  const std::string& cause = record.cause;
  if (record.loss != Loss::kLastWrites)
    return Error(Code::kCorruption, "records are lost: {}", cause);
  const std::string collection = FormatId(key.collection);
  if (storage.options().accept_lost_writes.contains(collection)) {
    RETURN_IF_ERROR(database.Write({EraseOutOfService(key)}, db::Sync::kYes));
    return InService::kWithLossAccepted;
  }
  return Error(Code::kCorruption,
               "its last writes may be lost: {}; if no other replica has them, not even on a node "
               "that is down, start its node once with --accept-lost-writes={}",
               cause, collection);
}

db::Change EraseOutOfService(const ReplicaKey& key) {
  return db::Change::Erase(OutOfServiceKey(key));
}

std::string DescribeQuarantine(const std::string& directory) {
  const auto salvages = ListFolder(QuarantineOf(directory));
  if (!salvages.ok() || salvages->empty()) return "";
  const Result<std::string> cause = ReadSmallFile(std::ranges::max(*salvages) / "cause");
  return fmt::format("{}; what could not be trusted is in {}, until you remove that",
                     cause.ok() ? *cause : "meta/ was damaged", QuarantineOf(directory));
}

}  // namespace gorgeous::store
