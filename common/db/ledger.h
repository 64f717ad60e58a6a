#pragma once

#include <map>
#include <memory>
#include <string>

#include "common/base/file.h"
#include "common/base/mutex.h"
#include "common/db/file_hash.h"
#include "common/process/repair_log.h"

namespace gorgeous::db {

// Detects the loss of synced writes from the end of RocksDB's log or manifest. RocksDB assumes that
// a crash has torn such a file, and opens without those writes. The file LEDGER tells the two cases
// apart: it says how much of each log and manifest has been synced, with a checksum. It is not
// synced itself, so after a power loss it may vouch for less than was synced, but never for more.
// docs/damage.md gives the format. Thread-safe.
class Ledger {
 public:
  // Whether the file is one of RocksDB's logs or manifests.
  static bool Covers(std::string_view file_name);

  // If the file LEDGER is missing or damaged, the ledger starts empty.
  static Result<std::unique_ptr<Ledger>> Open(const std::string& directory, RepairLog& repairs);

  Ledger(std::string directory, File file, RepairLog& repairs)
      : directory_(std::move(directory)), file_(std::move(file)), repairs_(repairs) {}

  // Notes how much of a file has been synced. Call it only once the file's directory entry is
  // durable too.
  void Record(const std::string& file_name, const Extent& synced);
  // Drops a file's entry. Call it before the file is removed.
  Status Forget(const std::string& file_name);
  // Drops the entry and syncs the ledger. Call it before a new file takes the name.
  Status ForgetDurably(const std::string& file_name);
  std::uint64_t SyncedBytes(const std::string& file_name) const;

  // Checks every file that it lists. It also repairs the file LEDGER, and RocksDB's CURRENT, if
  // they are damaged.
  Status Verify(const Pace& pace);

 private:
  using Extents = std::map<std::string, Extent>;

  Status Load() REQUIRES(mutex_);
  bool WasSuperseded(const std::string& file_name) const;
  Status PointCurrentAt(const std::string& manifest) const;
  std::string Encode() const REQUIRES(mutex_);
  Status Store() const REQUIRES(mutex_);
  // Stores the record, and cuts off any bytes that follow it in the file.
  Status Rewrite() const REQUIRES(mutex_);

  const std::string directory_;
  const File file_;
  RepairLog& repairs_;
  mutable Mutex mutex_;
  Extents extents_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::db
