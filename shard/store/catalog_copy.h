#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/mutex.h"
#include "shard/store/storage.h"

namespace gorgeous::store {

// Names one state of the coordinator's catalog. Both fields are 0 for none.
struct CatalogVersion {
  std::int64_t term = 0;
  std::int64_t revision = 0;

  // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison.
  std::strong_ordering operator<=>(const CatalogVersion&) const = default;
};

// The node's copy of the coordinator's catalog, whose keys and values it does not interpret. The
// copy shows when a coordinator's catalog is outdated, and a lost one is recovered from it. It is
// always all of one version, or none. Thread-safe. All but version() wait for the disk.
class CatalogCopy {
 public:
  // All its keys in RocksDB start with this.
  static constexpr std::string_view kPrefix = "c";

  // Pieces are the records of routers, which are large and never change. The values are on disk.
  enum class Kind : char { kRecord = 'r', kPiece = 'p' };
  using Records = std::map<std::string, std::string>;

  // StoreCatalogRequest in thrift/shard.thrift explains the fields.
  struct Update {
    std::optional<CatalogVersion> version;
    std::optional<CatalogVersion> since;
    Records records;
    std::vector<std::string> erased;
    Records pieces;
    std::vector<std::string> piece_keys;
  };

  struct Page {
    CatalogVersion version;
    Records records;  // Empty at the end.
  };

  explicit CatalogCopy(Storage& storage) : storage_(storage) {}

  // Reads the stored version. If that is damaged, the copy counts as none.
  Status Load();
  CatalogVersion version() const;

  // Makes one synced write at most, and returns those of `piece_keys` that the node still lacks.
  Result<std::vector<std::string>> Apply(Update update);
  // Returns the records that follow the key `after`, until they have reached `max_bytes`.
  Result<Page> Read(Kind kind, const std::optional<std::string>& after,
                    std::uint64_t max_bytes) const;
  // Leaves the node with no copy.
  Status Erase();

 private:
  Result<std::vector<std::string>> PieceKeys() const;
  void SetVersion(CatalogVersion version);

  Storage& storage_;
  mutable Mutex records_mutex_;  // Held across reads and writes of the records.
  mutable Mutex version_mutex_;  // Never held across a wait for the disk.
  CatalogVersion version_ GUARDED_BY(version_mutex_);
};

}  // namespace gorgeous::store
