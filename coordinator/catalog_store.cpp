// The catalog in the coordinator's own folder. Nothing else knows what it does, so it is kept in
// two databases, and one that is damaged is written again from the other or from memory.

#include "coordinator/catalog_store.h"

#include <array>

#include "common/base/file.h"
#include "common/db/record.h"
#include "common/db/replacement.h"
#include "common/process/repair_log.h"

namespace gorgeous::coordinator {
namespace {

// Its value counts the writes. No record of the catalog has this key.
constexpr const char* kWriteCountKey = "#";
constexpr std::uint8_t kWriteCountVersion = 1;

struct Records {
  std::uint64_t writes = 0;
  std::map<std::string, std::string> values;
};

db::Change PutWriteCount(std::uint64_t writes) {
  return db::Change::Put(kWriteCountKey,
                         db::RecordWriter().U8(kWriteCountVersion).U64(writes).Take());
}

// One of the two databases.
struct Twin {
  std::string directory;
  std::unique_ptr<db::Database> database;
  Status fault;  // Why it may not hold what memory does.

  Result<Records> Open(RepairLog& repairs) {
    database.reset();
    RETURN_IF_ERROR(db::SettleReplacement(directory));
    ASSIGN_OR_RETURN(database, db::Database::Open(directory, repairs));
    Records records;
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
      : twins_{{{directory + "/a"}, {directory + "/b"}}} {}

  Status Open() {
    Status damage;
    for (Twin& twin : twins_) {
      Result<Records> stored = twin.Open(repairs_);
      if (!stored.ok() && !db::IsDamage(stored.status())) return stored.status();
      if (!stored.ok()) twin.fault = damage = stored.status();
      if (stored.ok() && stored->writes > records_.writes) records_ = *std::move(stored);
    }
    // An acknowledged write is in both, so either will do, unless it has been emptied.
    if (records_.writes == 0) RETURN_IF_ERROR(damage.In("the catalog has no sound copy"));
    for (Twin& twin : twins_) {
      if (!twin.fault.ok()) continue;
      ASSIGN_OR_RETURN(const auto count, twin.database->Get(kWriteCountKey));
      if (records_.writes == 0 || count == PutWriteCount(records_.writes).value) continue;
      twin.fault = Error(Code::kUnavailable, "{} is behind", twin.directory);
    }
    return {};
  }

  Status Load(const db::Visitor& visit) override {
    for (const auto& [key, value] : records_.values) RETURN_IF_ERROR(visit(key, value));
    return {};
  }

  Status Write(const db::Changes& changes) override {
    for (Twin& twin : twins_) RETURN_IF_ERROR(Mend(twin));
    db::Changes counted = changes;
    counted.push_back(PutWriteCount(records_.writes + 1));
    Status written = twins_[0].database->WriteFromReserve(counted);
    if (written.ok()) {
      ++records_.writes;
      for (const db::Change& change : changes) {
        if (change.kind == db::Change::Kind::kPut) {
          records_.values[change.key] = change.value;
        } else {
          records_.values.erase(change.key);
        }
      }
      written = twins_[1].fault = twins_[1].database->WriteFromReserve(counted);
    }
    return written;
  }

  Findings Check() override {
    Findings findings;
    for (Twin& twin : twins_) {
      if (twin.fault.ok()) {
        twin.fault = twin.database->Verify([&](std::uint64_t bytes) {
          findings.verified_bytes += bytes;
          return Status();
        });
      }
      const Status fault = FaultOf(twin);
      if (const Status mended = Mend(twin); !mended.ok()) {
        findings.problems.push_back(fmt::format("{}; {}", fault.message(), mended.message()));
      }
    }
    findings.repairs = repairs_.Latest();
    return findings;
  }

 private:
  static Status FaultOf(const Twin& twin) {
    RETURN_IF_ERROR(twin.fault);
    RETURN_IF_ERROR(twin.database->damage());
    return twin.database->stall();
  }

  Status Mend(Twin& twin) {
    const Status fault = FaultOf(twin);
    if (fault.ok()) return {};
    twin.fault = fault;
    if (!db::IsDamage(fault) && Level(twin).ok()) return twin.fault = {};
    RETURN_IF_ERROR(db::PrepareReplacement(twin.directory, [&](db::BulkWriter& out) {
      RETURN_IF_ERROR(out.Add(PutWriteCount(records_.writes)));
      return Load([&](std::string_view key, std::string_view value) {
        return out.Add(db::Change::Put(std::string(key), std::string(value)));
      });
    }));
    twin.database.reset();
    RETURN_IF_ERROR(db::CommitReplacement(twin.directory, ""));
    RETURN_IF_ERROR(twin.Open(repairs_).status());
    repairs_.Add(fault, "this copy of the catalog was written again");
    return twin.fault = {};
  }

  // For one that has missed a write, or may have taken one that failed. This works on a full disk.
  Status Level(Twin& twin) {
    ASSIGN_OR_RETURN(Records stored, twin.Open(repairs_));
    db::Changes changes = {PutWriteCount(records_.writes)};
    for (const auto& [key, value] : records_.values) {
      const auto own = stored.values.extract(key);
      if (own.empty() || own.mapped() != value) changes.push_back(db::Change::Put(key, value));
    }
    for (const auto& [key, value] : stored.values) changes.push_back(db::Change::Erase(key));
    return twin.database->WriteFromReserve(changes);
  }

  RepairLog repairs_;
  std::array<Twin, 2> twins_;
  Records records_;
};

}  // namespace

Result<std::unique_ptr<CatalogStore>> OpenLocalCatalogStore(const std::string& directory) {
  auto store = std::make_unique<LocalCatalogStore>(directory);
  RETURN_IF_ERROR(store->Open());
  RETURN_IF_ERROR(SyncDirectory(directory));
  RETURN_IF_ERROR(SyncDirectory(directory + "/.."));
  return std::unique_ptr<CatalogStore>(std::move(store));
}

}  // namespace gorgeous::coordinator
