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

// One step of a write that happens whole or not at all.
struct Change {
  enum class Kind : std::uint8_t { kPut, kErase, kErasePrefix, kEraseRange };

  static Change Put(std::string key, std::string value) {
    return {Kind::kPut, std::move(key), std::move(value)};
  }
  static Change Erase(std::string key) { return {Kind::kErase, std::move(key), {}}; }
  // `prefix` needs a byte below 0xff.
  static Change ErasePrefix(std::string prefix) {
    return {Kind::kErasePrefix, std::move(prefix), {}};
  }

  // The keys from `first` on that are below `end`.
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

// Both arguments are valid during the call only. An error ends the scan.
using Visitor = std::function<Status(std::string_view key, std::string_view value)>;
using Stepper = std::function<Result<bool>(std::string_view key, std::string_view value)>;

// Writes are refused with less than this free, since one that meets a full disk stalls the
// database.
inline constexpr std::uint64_t kMinFreeBytes = 8 << 20;

// Sorted keys and values in RocksDB, in about 6 MiB of memory. Thread-safe; every call may block.
class Database {
 public:
  // Creates the folder if it is missing, and works on a full disk. A torn last write is dropped.
  // Damage that costs no write is mended and told to `repairs`, which must outlive the database.
  // Any other that shows is refused as kCorruption, and left as it is.
  static Result<std::unique_ptr<Database>> Open(const std::string& directory, RepairLog& repairs);

  // What can still be read of a database that Open has refused for `damage`.
  struct Remains {
    std::shared_ptr<const Database> database;  // Null if nothing can.
    bool is_current = false;                   // Otherwise its last writes may be missing.
  };
  static Remains OpenRemains(const std::string& directory, const Status& damage);

  struct Rocks;
  explicit Database(std::unique_ptr<Rocks> rocks);
  ~Database();

  Result<std::optional<std::string>> Get(std::string_view key) const;

  // Visits the keys that start with `prefix`, in order.
  Status Scan(std::string_view prefix, const Visitor& visit) const;
  // The same, from the first key that is not below `from`, until `visit` returns false.
  Status ScanFrom(std::string_view prefix, std::string_view from, const Stepper& visit) const;
  // From the last key down, until `visit` returns false.
  Status ScanBackwards(std::string_view prefix, const Stepper& visit) const;

  // The first key that starts with `prefix` and is not below `from`.
  Result<std::optional<std::string>> FirstKey(std::string_view prefix, std::string_view from) const;

  // Refused while the disk is nearly full. After any other failure the write may or may not be
  // there when the database is next opened.
  Status Write(const Changes& changes, Sync sync);
  // A synced write that a full disk does not refuse while the database's reserve lasts.
  Status WriteFromReserve(const Changes& changes);

  // The error that a write of this size would get for a full disk.
  Status CheckRoom(std::uint64_t write_bytes) const;

  // Starts moving the writes so far from RocksDB's log to a table, where damage costs less.
  void FlushSoon();

  // Gives back the disk space of keys that were erased under `prefix`.
  Status Reclaim(std::string_view prefix);
  // About what the keys under `prefix` take on disk.
  std::uint64_t ApproximateBytes(std::string_view prefix) const;

  // Reads every file that holds data, and compares it with what was written.
  Status Verify(const Pace& pace);
  // The first damage that any call, or RocksDB itself, has met. It stays until the files are
  // replaced.
  Status damage() const;
  // Why it takes no writes until it is opened again.
  Status stall() const;

 private:
  std::unique_ptr<Rocks> rocks_;
};

}  // namespace gorgeous::db
