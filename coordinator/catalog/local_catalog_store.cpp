// The catalog in the coordinator's own folder. No other server has what it holds, so it is mirrored
// in two RocksDB databases, and one that is damaged is written again from the other or from memory.

#include <fcntl.h>
#include <sys/stat.h>

#include <array>

#include "common/base/file.h"
#include "common/base/folder.h"
#include "common/db/checksummed_file.h"
#include "common/db/record.h"
#include "common/db/replacement.h"
#include "common/process/repair_log.h"
#include "coordinator/catalog/catalog_store.h"
#include "coordinator/catalog/record_codec.h"

namespace gorgeous::coordinator {
namespace {

// Its value counts the writes, which tells the newer of the two databases. No record of the catalog
// has this key.
constexpr const char* kWriteCountKey = "#";
constexpr std::uint8_t kWriteCountVersion = 1;

// Opening RocksDB rewrites some of its files, so the catalog's feature level is also kept in this
// file, where an older version can find it first. It holds a U32, and is written after the record.
constexpr const char* kLevelFile = "/feature-level";

struct Contents {
  std::uint64_t writes = 0;
  Records values;
};

db::Change PutWriteCount(std::uint64_t writes) {
  return db::Change::Put(kWriteCountKey,
                         db::RecordWriter().U8(kWriteCountVersion).U64(writes).Take());
}

// A copy of a folder has another inode and another time of birth, whereas a move within its file
// system keeps both. A snapshot of the whole disk keeps them too, and so goes unnoticed here.
std::int64_t IdentityOf(const std::string& directory) {
  struct statx facts = {};
  if (statx(AT_FDCWD, directory.c_str(), 0, STATX_INO | STATX_BTIME, &facts) != 0) return 0;
  constexpr std::uint64_t kNanosecondsPerSecond = 1'000'000'000;
  const std::uint64_t born =
      facts.stx_btime.tv_sec * kNanosecondsPerSecond + facts.stx_btime.tv_nsec;
  return static_cast<std::int64_t>(facts.stx_ino +
                                   ((facts.stx_mask & STATX_BTIME) != 0 ? born : 0));
}

// One of the two databases.
struct Mirror {
  std::string directory;
  std::unique_ptr<db::Database> database;
  Status fault;  // Why it may not hold what memory does.

  Result<Contents> Open(RepairLog& repairs) {
    database.reset();
    RETURN_IF_ERROR(db::FinishInterruptedReplacement(directory));
    ASSIGN_OR_RETURN(database, db::Database::Open(directory, repairs));
    Contents records;
    RETURN_IF_ERROR(database->Scan("", [&](std::string_view key, std::string_view value) -> Status {
      if (key != kWriteCountKey) {
        records.values.emplace(key, value);
        return {};
      }
      db::RecordReader in(value);
      RETURN_IF_ERROR(in.Version(kWriteCountVersion));
      records.writes = in.U64();
      return in.Finish();
    }));
    return records;
  }
};

class LocalCatalogStore final : public CatalogStore {
 public:
  explicit LocalCatalogStore(const std::string& directory)
      : directory_(directory),
        level_path_(directory + kLevelFile),
        mirrors_{{{directory + "/a"}, {directory + "/b"}}} {}

  Status Open(const FeatureLevels& levels) {
    if (const Result<std::string> filed = db::ReadChecksummedFile(level_path_); filed.ok()) {
      const auto level = static_cast<std::int32_t>(db::RecordReader(*filed).U32());
      RETURN_IF_ERROR(CheckCanOpen("the catalog", level, levels));
    }
    Status damage;
    for (Mirror& mirror : mirrors_) {
      Result<Contents> stored = mirror.Open(repairs_);
      if (!stored.ok() && !db::IsDamage(stored.status())) return stored.status();
      if (!stored.ok()) mirror.fault = damage = stored.status();
      if (stored.ok() && stored->writes > records_.writes) records_ = *std::move(stored);
    }
    // An acknowledged write is in both, so either will do, unless it has been emptied.
    if (records_.writes == 0) RETURN_IF_ERROR(damage.In("the catalog has no sound copy"));
    for (Mirror& mirror : mirrors_) {
      if (!mirror.fault.ok()) continue;
      ASSIGN_OR_RETURN(const auto count, mirror.database->Get(kWriteCountKey));
      if (records_.writes == 0 || count == PutWriteCount(records_.writes).value) continue;
      mirror.fault = Error(Code::kUnavailable, "{} is behind", mirror.directory);
    }
    identity_ = IdentityOf(directory_);
    return {};
  }

  Info info() const override { return {.identity = identity_}; }

  Status Load(const db::Visitor& visit) override {
    for (const auto& [key, value] : records_.values) RETURN_IF_ERROR(visit(key, value));
    return {};
  }

  Status Write(const db::Changes& changes) override {
    for (Mirror& mirror : mirrors_) RETURN_IF_ERROR(Repair(mirror));
    db::Changes counted = changes;
    counted.push_back(PutWriteCount(records_.writes + 1));
    Status written = mirrors_[0].database->WriteFromReserve(counted);
    if (written.ok()) {
      ++records_.writes;
      ApplyChanges(changes, records_.values);
      written = mirrors_[1].fault = mirrors_[1].database->WriteFromReserve(counted);
    }
    if (written.ok() && FeatureLevel() != filed_level_) UpdateLevelFile();
    return written;
  }

  Findings Check() override {
    Findings findings;
    for (Mirror& mirror : mirrors_) {
      if (mirror.fault.ok()) {
        mirror.fault = mirror.database->Verify([&](std::uint64_t bytes) {
          findings.verified_bytes += bytes;
          return Status();
        });
      }
      const Status fault = FaultOf(mirror);
      if (const Status repaired = Repair(mirror); !repaired.ok()) {
        findings.problems.push_back(fmt::format("{}; {}", fault.message(), repaired.message()));
      }
    }
    UpdateLevelFile();
    findings.repairs = repairs_.Latest();
    return findings;
  }

 private:
  std::int32_t FeatureLevel() const {
    const auto record = records_.values.find(RecordKey(RecordKind::kCluster));
    if (record == records_.values.end()) return kFirstFeatureLevel;
    const Result<ClusterRecord> cluster = DecodeCluster(record->second);
    return cluster.ok() ? cluster->feature_level : kFirstFeatureLevel;
  }

  // After a failure, as on a full disk, the next write or scrub tries again.
  void UpdateLevelFile() {
    const std::int32_t level = FeatureLevel();
    if (level == kFirstFeatureLevel) return;
    const std::string contents = db::RecordWriter().U32(level).Take();
    const Result<std::string> filed = db::ReadChecksummedFile(level_path_);
    if (!filed.ok() || *filed != contents) {
      if (!ReplaceFile(level_path_, db::WithChecksum(contents)).ok()) return;
      if (db::IsDamage(filed.status())) repairs_.Add(filed.status(), "it was written again");
    }
    filed_level_ = level;
  }

  static Status FaultOf(const Mirror& mirror) {
    RETURN_IF_ERROR(mirror.fault);
    RETURN_IF_ERROR(mirror.database->damage());
    return mirror.database->stall();
  }

  Status Repair(Mirror& mirror) {
    const Status fault = FaultOf(mirror);
    if (fault.ok()) return {};
    mirror.fault = fault;
    if (!db::IsDamage(fault) && Resynchronize(mirror).ok()) return mirror.fault = {};
    RETURN_IF_ERROR(db::PrepareReplacement(mirror.directory, [&](db::BulkWriter& out) {
      RETURN_IF_ERROR(out.Add(PutWriteCount(records_.writes)));
      return Load([&](std::string_view key, std::string_view value) {
        return out.Add(db::Change::Put(std::string(key), std::string(value)));
      });
    }));
    mirror.database.reset();
    RETURN_IF_ERROR(db::CommitReplacement(mirror.directory, ""));
    RETURN_IF_ERROR(mirror.Open(repairs_).status());
    repairs_.Add(fault, "this copy of the catalog was written again");
    return mirror.fault = {};
  }

  // Writes only the differences to a database that has missed a write, or may have taken one that
  // failed. Unlike replacing it, this works on a full disk.
  Status Resynchronize(Mirror& mirror) {
    ASSIGN_OR_RETURN(Contents stored, mirror.Open(repairs_));
    db::Changes changes = {PutWriteCount(records_.writes)};
    for (const auto& [key, value] : records_.values) {
      const auto own = stored.values.extract(key);
      if (own.empty() || own.mapped() != value) changes.push_back(db::Change::Put(key, value));
    }
    for (const auto& [key, value] : stored.values) changes.push_back(db::Change::Erase(key));
    return mirror.database->WriteFromReserve(changes);
  }

  const std::string directory_;
  const std::string level_path_;
  std::int32_t filed_level_ = kFirstFeatureLevel;  // What that file was last seen to hold.
  std::int64_t identity_ = 0;
  RepairLog repairs_;
  std::array<Mirror, 2> mirrors_;
  Contents records_;
};

}  // namespace

Result<std::unique_ptr<CatalogStore>> OpenLocalCatalogStore(const std::string& directory,
                                                            const FeatureLevels& levels) {
  auto store = std::make_unique<LocalCatalogStore>(directory);
  RETURN_IF_ERROR(store->Open(levels));
  RETURN_IF_ERROR(SyncDirectory(directory));
  RETURN_IF_ERROR(SyncDirectory(directory + "/.."));
  return std::unique_ptr<CatalogStore>(std::move(store));
}

}  // namespace gorgeous::coordinator
