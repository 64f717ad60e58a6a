// Database::Checkpoint. RocksDB's own checkpoint would write through our file system layer, where a
// failure stalls the database, and the copy's logs would pass for its own in the ledger.

#include <limits>

#include "common/base/folder.h"
#include "common/db/file_copy.h"
#include "common/db/rocks.h"

namespace gorgeous::db {
namespace {

Status CopyLiveFiles(Database::Rocks& rocks, const std::string& directory) {
  rocksdb::LiveFilesStorageInfoOptions without_flush;
  without_flush.wal_size_for_flush = std::numeric_limits<std::uint64_t>::max();
  std::vector<rocksdb::LiveFileStorageInfo> files;
  RETURN_IF_ERROR(rocks.Convert(rocks.db->GetLiveFilesStorageInfo(without_flush, &files)));
  // The files of a stalled database lack some of what RocksDB takes them to hold.
  RETURN_IF_ERROR(rocks.stall());
  for (const rocksdb::LiveFileStorageInfo& file : files) {
    const std::string from = file.directory + "/" + file.relative_filename;
    const std::string to = directory + "/" + file.relative_filename;
    if (!file.replacement_contents.empty()) {
      RETURN_IF_ERROR(ReplaceFile(to, file.replacement_contents));
    } else if (file.file_type == rocksdb::kTableFile) {
      RETURN_IF_ERROR(LinkOrCopy(from, to));
    } else if (file.file_type != rocksdb::kOptionsFile) {
      RETURN_IF_ERROR(CopyStart(from, to, file.size));
    }
  }
  return SyncDirectory(directory);
}

}  // namespace

Status Database::Checkpoint(const std::string& directory) {
  RETURN_IF_ERROR(MakeFolder(directory));
  RETURN_IF_ERROR(rocks_->Convert(rocks_->db->DisableFileDeletions()));
  Status copied = CopyLiveFiles(*rocks_, directory);
  rocks_->db->EnableFileDeletions().PermitUncheckedError();
  return copied;
}

}  // namespace gorgeous::db
