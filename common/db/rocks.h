#pragma once

#include <rocksdb/db.h>

#include "common/base/mutex.h"
#include "common/db/bulk_write_gate.h"
#include "common/db/database.h"
#include "common/db/ledger.h"

// The state behind a Database. It has its own header so that only this folder includes RocksDB.
namespace gorgeous::db {

struct Database::Rocks {
  explicit Rocks(std::string folder) : directory(std::move(folder)) {}
  ~Rocks();

  // Converts a status of RocksDB, and records it as damage if it shows any.
  Status Convert(const rocksdb::Status& status);
  Status Verify(const Pace& pace);
  Status VerifyTables(const Pace& pace) const;
  // Whether flushes or compactions are so far behind that RocksDB would soon stall all writes.
  bool IsCongested() const;

  // These record what Database::damage and Database::stall return. Each keeps its first error.
  void NoteDamage(const Status& cause);
  void Stall(const Status& cause);
  Status damage() const;
  Status stall() const;

  const std::string directory;
  std::unique_ptr<Ledger> ledger;  // Null if the database is read-only.
  std::unique_ptr<rocksdb::Env> environment;
  std::unique_ptr<rocksdb::DB> db;
  Status scan_refusal;  // Why no iterator may be made. Only a read-only database can have one.
  BulkWriteGate bulk_writes{[this] { return IsCongested(); }};
  // Held across a write from the reserve, so that no other takes the space back meanwhile.
  Mutex reserve_mutex;

 private:
  mutable Mutex mutex_;
  Status damage_ GUARDED_BY(mutex_);
  Status stall_ GUARDED_BY(mutex_);
};

// Makes the file system layer of environment.cpp for `rocks`, which must already have its ledger.
std::unique_ptr<rocksdb::Env> NewEnvironment(Database::Rocks& rocks);

}  // namespace gorgeous::db
