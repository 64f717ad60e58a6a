#pragma once

#include <functional>
#include <string>

#include "common/db/database.h"

// Replaces a damaged database with a new one, in such a way that a crash leaves one or the other.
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

// Has `fill` write the new database beside `directory`. A failure leaves nothing of the new one.
Status PrepareReplacement(const std::string& directory,
                          const std::function<Status(BulkWriter&)>& fill);

// Puts the prepared database in the place of the old one, which must be closed. The old one moves
// to the folder `aside`, or is removed if that is "".
Status CommitReplacement(const std::string& directory, const std::string& aside);

// Completes a replacement that a crash interrupted after the old database had moved away, and
// undoes any other. Call it before Database::Open.
Status FinishInterruptedReplacement(const std::string& directory);

}  // namespace gorgeous::db
