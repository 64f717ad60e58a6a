#pragma once

#include <rocksdb/db.h>

#include <mutex>

#include "common/db/database.h"
#include "common/db/ledger.h"

// What the files that define Database's methods share.
namespace gorgeous::db {

struct Database::Rocks {
  explicit Rocks(std::string folder) : directory(std::move(folder)) {}
  ~Rocks();

  // Notes corruption as damage.
  Status Convert(const rocksdb::Status& status);
  Status Verify(const Pace& pace);
  Status VerifyTables(const Pace& pace) const;

  // The first error of each is kept.
  void NoteDamage(const Status& cause);
  void Stall(const Status& cause);
  Status damage() const;
  Status stall() const;

  const std::string directory;
  std::unique_ptr<Ledger> ledger;  // Null if it is only read.
  std::unique_ptr<rocksdb::Env> environment;
  std::unique_ptr<rocksdb::DB> db;

 private:
  mutable std::mutex mutex_;
  Status damage_;
  Status stall_;
};

// For `rocks`, once that has its ledger.
std::unique_ptr<rocksdb::Env> NewEnvironment(Database::Rocks& rocks);

}  // namespace gorgeous::db
