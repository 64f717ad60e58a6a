#include "shard/store/catalog_copy.h"

#include <algorithm>

#include "common/process/log.h"
#include "shard/store/records.h"

namespace gorgeous::store {
namespace {

// A record counts this much more than its bytes, which bounds the number of records in a page.
constexpr std::uint64_t kChargePerCatalogRecord = 128;

std::string CatalogVersionKey() { return std::string(CatalogCopy::kPrefix) + 'v'; }

std::string CatalogPrefix(CatalogCopy::Kind kind) {
  return std::string(CatalogCopy::kPrefix) + static_cast<char>(kind);
}

void PutCatalogRecords(CatalogCopy::Kind kind, CatalogCopy::Records records, db::Changes& changes) {
  for (auto& record : records) {
    changes.push_back(
        db::Change::Put(CatalogPrefix(kind) + record.first, std::move(record.second)));
  }
}

Result<CatalogVersion> ReadCatalogVersion(const db::Database& database) {
  ASSIGN_OR_RETURN(const std::optional<std::string> record, database.Get(CatalogVersionKey()));
  return record ? DecodeCatalogVersion(*record) : CatalogVersion();
}

}  // namespace

Status CatalogCopy::Load() {
  const Result<CatalogVersion> stored = ReadCatalogVersion(storage_.database());
  if (stored.ok()) SetVersion(*stored);
  if (!db::IsDamage(stored.status())) return stored.status();
  LogWarning("the node's copy of the catalog is dropped: {}", stored.status().message());
  return {};
}

CatalogVersion CatalogCopy::version() const {
  const MutexLock lock(version_mutex_);
  return version_;
}

void CatalogCopy::SetVersion(CatalogVersion version) {
  const MutexLock lock(version_mutex_);
  version_ = version;
}

// Returns them in order.
Result<std::vector<std::string>> CatalogCopy::PieceKeys() const {
  const std::string prefix = CatalogPrefix(Kind::kPiece);
  std::vector<std::string> keys;
  RETURN_IF_ERROR(storage_.database().Scan(prefix, [&](std::string_view key, std::string_view) {
    keys.emplace_back(key.substr(prefix.size()));
    return Status();
  }));
  return keys;
}

Result<std::vector<std::string>> CatalogCopy::Apply(Update update) {
  const MutexLock lock(records_mutex_);
  const CatalogVersion own = version();
  const bool is_old = update.version && *update.version <= own;
  const bool replaces = update.version && !update.since;
  if (is_old) update.pieces.clear();

  // Listing the pieces reads all of them, which an update of a few records must not cost.
  std::vector<std::string> held;
  if (replaces || !update.piece_keys.empty()) {
    ASSIGN_OR_RETURN(held, PieceKeys());
  }
  std::vector<std::string> missing = update.piece_keys;
  std::erase_if(missing, [&](const std::string& key) {
    return update.pieces.contains(key) || std::ranges::binary_search(held, key);
  });
  const bool follows =
      update.since && own.term == update.since->term && own.revision >= update.since->revision;
  const bool applies = update.version && !is_old && (replaces ? missing.empty() : follows);

  db::Changes changes;
  if (applies && replaces) {
    changes.push_back(db::Change::ErasePrefix(CatalogPrefix(Kind::kRecord)));
    std::ranges::sort(update.piece_keys);
    for (const std::string& key : held) {
      if (std::ranges::binary_search(update.piece_keys, key)) continue;
      changes.push_back(db::Change::Erase(CatalogPrefix(Kind::kPiece) + key));
    }
  }
  if (applies) {
    for (const std::string& key : update.erased) {
      changes.push_back(db::Change::Erase(CatalogPrefix(Kind::kRecord) + key));
    }
    PutCatalogRecords(Kind::kRecord, std::move(update.records), changes);
    changes.push_back(db::Change::Put(CatalogVersionKey(), Encode(*update.version)));
  }
  const bool has_pieces = !update.pieces.empty();
  PutCatalogRecords(Kind::kPiece, std::move(update.pieces), changes);
  if (changes.empty()) return missing;

  RETURN_IF_ERROR(storage_.identity().Upgrade());
  // The drop that frees a full disk starts with a change of the catalog, so records may use the
  // reserve. Pieces would use it up.
  db::Database& database = storage_.database();
  RETURN_IF_ERROR(has_pieces ? database.Write(changes, db::Sync::kYes, db::Priority::kHigh)
                             : database.WriteFromReserve(changes));
  if (applies) SetVersion(*update.version);
  return missing;
}

Result<CatalogCopy::Page> CatalogCopy::Read(Kind kind, const std::optional<std::string>& after,
                                            std::uint64_t max_bytes) const {
  const MutexLock lock(records_mutex_);
  Page page{.version = version()};
  if (page.version == CatalogVersion()) return page;
  const std::string prefix = CatalogPrefix(kind);
  std::uint64_t bytes = 0;
  const auto take = [&](std::string_view key, std::string_view value) {
    page.records.emplace(key.substr(prefix.size()), value);
    bytes += kChargePerCatalogRecord + key.size() + value.size();
    return bytes < max_bytes;
  };
  RETURN_IF_ERROR(
      storage_.database().ScanFrom(prefix, after ? prefix + *after + '\0' : prefix, take));
  return page;
}

Status CatalogCopy::Erase() {
  const MutexLock lock(records_mutex_);
  RETURN_IF_ERROR(
      storage_.database().WriteFromReserve({db::Change::ErasePrefix(std::string(kPrefix))}));
  SetVersion({});
  return {};
}

}  // namespace gorgeous::store
