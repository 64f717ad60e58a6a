#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "common/db/database.h"
#include "shard/store/manifest.h"

namespace gorgeous::store {

// The most points in one log entry. A request carries at most 65,536 upserts and as many deletions,
// and the reader of tagged records refuses a list that is much longer.
inline constexpr std::size_t kMaxLogEntryPoints = 1 << 17;

// What a write does to a point. The values are stored on disk.
enum class Operation : std::uint8_t {
  kPut = 1,     // Stores the whole point, in place of any with its key.
  kDelete = 2,  // Only the key counts.
};

struct Mutation {
  static Mutation Deletion(std::string key) {
    return {{.key = std::move(key)}, Operation::kDelete};
  }

  Point point;
  Operation operation = Operation::kPut;
};

// One write to a replica. It names no key twice.
struct LogEntry {
  // The entry applies only to a replica that is at this position.
  Position previous;
  std::int64_t stamp = 0;
  std::vector<Mutation> mutations;
  // If above 0, the entry also replaces the replica's MigrationIntents: they get this number, and
  // list the points whose indexes are in `migrated`.
  std::int64_t migration_number = 0;
  std::vector<std::uint32_t> migrated;
  std::int64_t epoch = 0;

  Position position() const { return {previous.sequence + 1, stamp, epoch}; }
};

// Refuses an entry that is past a limit, or whose points do not fit the schema.
Status CheckEntry(const Schema& schema, const LogEntry& entry);

// The points that last migrated to this shard from other shards. The coordinator must delete them
// from their old shards, and after a crash it reads this to learn which they are.
struct MigrationIntents {
  std::int64_t number = 0;
  std::vector<std::string> keys;
};

inline std::string LogPrefix(const ReplicaKey& key) { return RecordKey('w', key); }
inline std::string MigrationIntentsKey(const ReplicaKey& key) { return RecordKey('a', key); }

// A replica's write-ahead log: its recent writes in RocksDB, one record each, in order. It makes
// the memtable durable, and lets another replica catch up. The methods that change it only prepare
// changes, which the caller writes together with its others. Thread-safe.
class WriteLog {
 public:
  // Returns false to end the replay.
  using Visitor = std::function<Result<bool>(LogEntry)>;

  WriteLog(db::Database& database, const ReplicaKey& key, const Schema& schema);

  // Adds the changes that store `entry`, and its migration intents if it has any. `entry` is only
  // borrowed for encoding, and is as it was on return.
  void Append(LogEntry& entry, db::Changes& changes) const;
  db::Change EraseThrough(std::uint64_t sequence) const;
  db::Change EraseAll() const { return db::Change::ErasePrefix(prefix_); }
  // The prefix of every entry's key.
  const std::string& prefix() const { return prefix_; }

  // Returns the change that replaces the stored intents. A number of 0 erases them.
  db::Change Store(const MigrationIntents& intents) const;
  Result<MigrationIntents> LoadMigrationIntents() const;

  // Visits the entries after `sequence`, up to `last` or else to the log's end. A gap is
  // corruption.
  Status Replay(std::uint64_t sequence, std::optional<std::uint64_t> last,
                const Visitor& visit) const;

 private:
  std::string Key(std::uint64_t sequence) const;

  db::Database& database_;
  const std::string prefix_;
  const std::string migration_intents_key_;
  const std::size_t vector_bytes_;
};

}  // namespace gorgeous::store
