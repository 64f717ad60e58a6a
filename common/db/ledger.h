#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "common/base/file.h"
#include "common/db/file_hash.h"
#include "common/process/repair_log.h"

namespace gorgeous::db {

// RocksDB takes a log or a manifest whose end is gone for one that a crash tore, and opens without
// those writes. The file LEDGER tells the two apart: it says how much of each such file has been
// synced. It is not synced itself, so after a power loss it may know less, but never more.
// docs/damage.md gives the format. Thread-safe.
class Ledger {
 public:
  static bool Covers(std::string_view file_name);

  // One that is missing or damaged starts empty.
  static Result<std::unique_ptr<Ledger>> Open(const std::string& directory, RepairLog& repairs);

  Ledger(std::string directory, File file, RepairLog& repairs)
      : directory_(std::move(directory)), file_(std::move(file)), repairs_(repairs) {}

  // Once the file's name is durable too.
  void Record(const std::string& file_name, const Extent& synced);
  // Before the file is removed.
  Status Forget(const std::string& file_name);
  // Before a new file takes the name.
  Status ForgetDurably(const std::string& file_name);
  std::uint64_t SyncedBytes(const std::string& file_name) const;

  // Checks every file that it lists. Mends itself, and RocksDB's CURRENT, if they are damaged.
  Status Verify(const Pace& pace);

 private:
  using Extents = std::map<std::string, Extent>;

  Status Load();
  bool WasSuperseded(const std::string& file_name) const;
  Status PointCurrentAt(const std::string& manifest) const;
  // These need `mutex_`.
  std::string Encode() const;
  Status Store() const;
  Status Rewrite() const;  // Also cuts off what follows the record.

  const std::string directory_;
  const File file_;
  RepairLog& repairs_;
  mutable std::mutex mutex_;
  Extents extents_;
};

}  // namespace gorgeous::db
