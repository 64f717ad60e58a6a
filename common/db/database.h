#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "common/db/file_hash.h"

namespace gorgeous {
class RepairLog;
}

namespace gorgeous::db {

// One put or erasure. The changes of one Database::Write happen together or not at all.
struct Change {
  enum class Kind : std::uint8_t { kPut, kErase, kErasePrefix, kEraseRange };

  static Change Put(std::string key, std::string value) {
    return {Kind::kPut, std::move(key), std::move(value)};
  }
  static Change Erase(std::string key) { return {Kind::kErase, std::move(key), {}}; }
  // Erases every key that starts with `prefix`, which must have a byte below 0xff.
  static Change ErasePrefix(std::string prefix) {
    return {Kind::kErasePrefix, std::move(prefix), {}};
  }

  // Erases the keys from `first` on that are below `end`.
  static Change EraseRange(std::string first, std::string end) {
    return {Kind::kEraseRange, std::move(first), std::move(end)};
  }

  Kind kind;
  std::string key;
  std::string value;
};

using Changes = std::vector<Change>;

// An unsynced write survives a crash of the process, and of the machine once a synced one follows.
enum class Sync : std::uint8_t { kNo, kYes };

// A write of normal priority waits at the BulkWriteGate if it is large or unsynced. One of high
// priority never does, so its caller must bound how much it writes at once.
enum class Priority : std::uint8_t { kNormal, kHigh };

// The callbacks of scans. Both arguments are valid during the call only, and an error ends the
// scan. A Stepper can also end it by returning false.
using Visitor = std::function<Status(std::string_view key, std::string_view value)>;
using Stepper = std::function<Result<bool>(std::string_view key, std::string_view value)>;

// Writes are refused when less than this is free on the disk, since a write that runs out of space
// stalls the database: see Database::stall.
inline constexpr std::uint64_t kMinFreeBytes = 8 << 20;

// The sorted key-value store in which both servers keep their records. It wraps RocksDB, uses about
// 6 MiB of memory, and adds the detection of damaged files and full disks. Thread-safe; every call
// may block.
class Database {
 public:
  // Opens the database in `directory`, or creates one there. It works on a full disk, and drops a
  // last write that a crash has torn. Damage that costs no write is repaired and reported to
  // `repairs`, which must outlive the database. With any other damage it fails as kCorruption, and
  // leaves the damaged files as they are. It fails as kFailedPrecondition, and changes nothing, if
  // a later RocksDB has written a format that this one cannot read.
  static Result<std::unique_ptr<Database>> Open(const std::string& directory, RepairLog& repairs);

  // What can still be read of a database that Open has refused for `damage`.
  struct Remains {
    std::shared_ptr<const Database> database;  // Null if nothing can be read.
    bool is_current = false;                   // If false, its last writes may be missing.
  };
  static Remains OpenRemains(const std::string& directory, const Status& damage);

  struct Rocks;
  explicit Database(std::unique_ptr<Rocks> rocks);
  ~Database();

  Result<std::optional<std::string>> Get(std::string_view key) const;

  // Visits the keys that start with `prefix`, in order.
  Status Scan(std::string_view prefix, const Visitor& visit) const;
  // Visits them from the first that is not below `from`, until `visit` returns false.
  Status ScanFrom(std::string_view prefix, std::string_view from, const Stepper& visit) const;
  // Visits them from the last one down, until `visit` returns false.
  Status ScanBackwards(std::string_view prefix, const Stepper& visit) const;

  // The first key that starts with `prefix` and is not below `from`.
  Result<std::optional<std::string>> FirstKey(std::string_view prefix, std::string_view from) const;

  // Applies the changes atomically. It fails with kDiskFull, and writes nothing, while the disk is
  // nearly full. After any other failure the write may or may not be there when the database is
  // next opened.
  Status Write(const Changes& changes, Sync sync, Priority priority = Priority::kNormal);
  // A synced write of high priority, for small changes that must work on a full disk, such as a
  // drop. If need be it uses the space that the file RESERVE holds.
  Status WriteFromReserve(const Changes& changes);

  // Fails with kDiskFull if a write of this size would be refused for lack of space.
  Status CheckFreeSpace(std::uint64_t write_bytes) const;

  // Starts moving the writes so far from RocksDB's log to a table, where damage costs less.
  void FlushSoon();

  // Gives back the disk space of keys that were erased under `prefix`.
  Status Reclaim(std::string_view prefix);
  // About what the keys under `prefix` take on disk.
  std::uint64_t ApproximateBytes(std::string_view prefix) const;

  // Creates the folder `directory`, and puts in it a durable database with all writes so far. The
  // two share their tables through hard links, so it takes little space. A failure may leave files.
  // Calls must not overlap.
  Status Checkpoint(const std::string& directory);

  // Reads every file that holds data, and checks it against the checksum that was taken as it was
  // written.
  Status Verify(const Pace& pace);
  // The first damage that any call, or RocksDB itself, has met. It stays until the files are
  // replaced.
  Status damage() const;
  // The error that has stalled the database, if any. After one failed write to its files, a
  // database refuses all writes until it is opened again. Reads go on.
  Status stall() const;

 private:
  std::unique_ptr<Rocks> rocks_;
};

}  // namespace gorgeous::db
