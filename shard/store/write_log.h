#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "common/db/database.h"
#include "shard/store/manifest.h"

namespace gorgeous::store {

// One write. It holds points as they are to be from then on, and no key twice.
struct LogEntry {
  Position previous;
  std::int64_t stamp = 0;
  std::vector<Point> points;
  // If above 0, the points at the places in `arrived` are the replica's Arrivals from now on.
  std::int64_t migration_number = 0;
  std::vector<std::uint32_t> migrated;

  Position position() const { return {previous.sequence + 1, stamp}; }
};

// The latest points to come from other shards. The coordinator must remove their old copies, and
// reads this after a crash.
struct MigrationIntents {
  std::int64_t number = 0;
  std::vector<std::string> keys;
};

inline std::string LogPrefix(const ReplicaKey& key) { return RecordKey('w', key); }
inline std::string MigrationIntentsKey(const ReplicaKey& key) { return RecordKey('a', key); }

// A replica's recent writes, in RocksDB. Thread-safe.
class WriteLog {
 public:
  // Returns whether to go on.
  using Visitor = std::function<Result<bool>(LogEntry)>;

  WriteLog(db::Database& database, const ReplicaKey& key, const Schema& schema);

  void Append(const LogEntry& entry, db::Changes& changes) const;
  db::Change EraseThrough(std::uint64_t sequence) const;
  db::Change EraseAll() const { return db::Change::ErasePrefix(prefix_); }
  // Of all its keys.
  const std::string& prefix() const { return prefix_; }

  db::Change Store(const MigrationIntents& migration_intents) const;
  Result<MigrationIntents> LoadMigrationIntents() const;

  // Visits the entries after `sequence`, up to `last` or the end. A gap is corruption.
  Status Replay(std::uint64_t sequence, std::optional<std::uint64_t> last,
                const Visitor& visit) const;

 private:
  std::string Key(std::uint64_t sequence) const;
  Result<LogEntry> Decode(std::uint64_t sequence, std::string_view value) const;

  db::Database& database_;
  const std::string prefix_;
  const std::string migration_intents_key_;
  const std::size_t vector_bytes_;
};

}  // namespace gorgeous::store
