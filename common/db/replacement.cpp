#include "common/db/replacement.h"

#include "common/base/folder.h"
#include "common/process/repair_log.h"

namespace gorgeous::db {
namespace {

// The new database has this name while it is written, and the next once it is whole.
std::string DraftOf(const std::string& directory) { return directory + ".draft"; }
std::string NewOf(const std::string& directory) { return directory + ".new"; }
std::string OldOf(const std::string& directory) { return directory + ".old"; }

Status WriteDraft(const std::string& draft, const std::function<Status(BulkWriter&)>& fill) {
  RepairLog none;
  ASSIGN_OR_RETURN(const std::unique_ptr<Database> database, Database::Open(draft, none));
  BulkWriter writer(*database);
  RETURN_IF_ERROR(fill(writer));
  return writer.Finish();
}

}  // namespace

Status BulkWriter::Add(Change change) {
  constexpr std::size_t kStepBytes = 1 << 20;
  bytes_ += sizeof(change) + change.key.size() + change.value.size();
  changes_.push_back(std::move(change));
  if (bytes_ < kStepBytes) return {};
  bytes_ = 0;
  return database_.Write(std::exchange(changes_, {}), Sync::kNo);
}

Status PrepareReplacement(const std::string& directory,
                          const std::function<Status(BulkWriter&)>& fill) {
  RETURN_IF_ERROR(FinishInterruptedReplacement(directory));
  Status written = WriteDraft(DraftOf(directory), fill);
  if (written.ok()) return Rename(DraftOf(directory), NewOf(directory));
  static_cast<void>(RemoveFolder(DraftOf(directory)));
  return written;
}

Status CommitReplacement(const std::string& directory, const std::string& aside) {
  if (PathExists(directory)) {
    RETURN_IF_ERROR(Rename(directory, aside.empty() ? OldOf(directory) : aside));
  }
  return FinishInterruptedReplacement(directory);
}

Status FinishInterruptedReplacement(const std::string& directory) {
  if (PathExists(NewOf(directory))) {
    RETURN_IF_ERROR(RemoveFolder(DraftOf(directory)));
    // Unless it takes the old one's place, the new database is renamed before it is removed, so
    // that a half-removed one cannot pass for a whole one.
    RETURN_IF_ERROR(
        Rename(NewOf(directory), PathExists(directory) ? DraftOf(directory) : directory));
  }
  RETURN_IF_ERROR(RemoveFolder(DraftOf(directory)));
  return RemoveFolder(OldOf(directory));
}

}  // namespace gorgeous::db
