#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/feature_level.h"
#include "common/db/database.h"

namespace gorgeous::coordinator {

// The catalog in its stored form: values by their keys.
using Records = std::map<std::string, std::string>;

// The durable key-value store under the catalog: RocksDB in the coordinator's own folder, or etcd
// where several coordinators share it. Called from one thread at a time.
class CatalogStore {
 public:
  // The catalog keeps each write within these, so that etcd's default limits admit it.
  static constexpr std::size_t kMaxChanges = 100;
  static constexpr std::size_t kMaxWriteBytes = 1 << 20;

  struct Info {
    std::string kind = "rocksdb";
    // The running coordinators that share the store: by address, whether each is the active one.
    // Empty for a store that cannot be shared.
    std::map<std::string, bool> coordinators;
    // The leases in etcd of those that stand by, and a time before the read that showed them.
    std::set<std::int64_t> standby_leases;
    Clock::time_point read_at;
    // The newest feature level that all of those support.
    std::int32_t feature_level = std::numeric_limits<std::int32_t>::max();
    // Changes if the store is copied, or put back from a copy. 0 if it has seen no sign of either.
    std::int64_t identity = 0;
  };

  // The outcome of Check. CheckServerReply in thrift/gorgeous.thrift explains the fields.
  struct Findings {
    std::vector<std::string> problems;
    std::uint64_t verified_bytes = 0;
    std::vector<std::string> repairs;
  };

  virtual ~CatalogStore() = default;

  // Visits every record, in the order of the keys.
  virtual Status Load(const db::Visitor& visit) = 0;

  // Applies puts and erasures atomically and durably. After a failure they may have applied.
  virtual Status Write(const db::Changes& changes) = 0;

  // Verifies its files, if it has any of its own, and repairs them.
  virtual Findings Check() { return {}; }

  // Unlike the other methods, this is thread-safe and never blocks.
  virtual Info info() const { return {}; }
};

// Opens or creates the store in RocksDB, in `directory`. One of a later feature level than `levels`
// has is refused before any of its files is touched.
Result<std::unique_ptr<CatalogStore>> OpenLocalCatalogStore(
    const std::string& directory, const FeatureLevels& levels = kFeatureLevels);

// Applies a write to a copy of the records in memory.
inline void ApplyChanges(const db::Changes& changes, Records& records) {
  for (const db::Change& change : changes) {
    if (change.kind == db::Change::Kind::kPut) {
      records[change.key] = change.value;
    } else {
      records.erase(change.key);
    }
  }
}

}  // namespace gorgeous::coordinator
