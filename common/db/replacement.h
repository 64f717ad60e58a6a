#pragma once

#include <functional>
#include <string>

#include "common/db/database.h"

// Putting a new database in the place of a damaged one, so that a crash leaves one or the other.
namespace gorgeous::db {

// Writes to a database in steps of about a megabyte, unsynced.
class BulkWriter {
 public:
  explicit BulkWriter(Database& database) : database_(database) {}

  Status Add(Change change);
  Status Finish() { return database_.Write(std::exchange(changes_, {}), Sync::kYes); }

 private:
  Database& database_;
  Changes changes_;
  std::size_t bytes_ = 0;
};

// Makes the new one beside `directory`. A failure leaves nothing of it.
Status PrepareReplacement(const std::string& directory,
                          const std::function<Status(BulkWriter&)>& fill);

// The old one, which must be closed, moves to `aside`, or is removed if that is empty.
Status CommitReplacement(const std::string& directory, const std::string& aside);

// Completes or undoes one that a crash has interrupted. To be called before Open.
Status SettleReplacement(const std::string& directory);

}  // namespace gorgeous::db
