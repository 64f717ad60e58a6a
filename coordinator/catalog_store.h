#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "common/db/database.h"

namespace gorgeous::coordinator {

// Where the catalog's records are kept. Called from one thread at a time.
class CatalogStore {
 public:
  // What the catalog keeps one write within, so that etcd's default limits admit it.
  static constexpr std::size_t kMaxChanges = 100;
  static constexpr std::size_t kMaxWriteBytes = 1 << 20;

  struct Home {
    std::string kind = "rocksdb";
    // By address, whether each is the active one. Empty unless several can share the store.
    std::map<std::string, bool> coordinators;
  };

  // As in CheckServerReply.
  struct Findings {
    std::vector<std::string> problems;
    std::uint64_t verified_bytes = 0;
    std::vector<std::string> repairs;
  };

  virtual ~CatalogStore() = default;

  virtual Status Load(const db::Visitor& visit) = 0;

  // Applies puts and erasures atomically and durably. After a failure they may have applied.
  virtual Status Write(const db::Changes& changes) = 0;

  // Verifies its files, if it has any of its own, and mends them.
  virtual Findings Check() { return {}; }

  // Thread-safe, and never blocks.
  virtual Home home() const { return {}; }
};

// In RocksDB, in `directory`.
Result<std::unique_ptr<CatalogStore>> OpenLocalCatalogStore(const std::string& directory);

}  // namespace gorgeous::coordinator
