#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tools/backup/folder.h"
#include "tools/backup/page.h"

namespace gorgeous::backup {

struct Written {
  Manifest manifest;
  // Together, the size of the backup's files.
  std::uint64_t copied_bytes = 0;
  std::uint64_t reused_bytes = 0;
  // For people: damaged files that were replaced, and unused ones that could not be removed.
  std::vector<std::string> notes;
};

// Brings a folder up to date with a collection. Whatever fails, and whenever the process ends, the
// folder holds its previous backup or the new one.
class Writer {
 public:
  // Answers as readBackup does. The request has no job.
  using Source = std::function<Result<Page>(api::ReadBackupRequest)>;

  // Creates the folder if need be, and locks it. Refuses one that holds other files and no backup.
  static Result<std::unique_ptr<Writer>> Open(const std::string& path);

  Writer(Folder folder, bool created) : folder_(std::move(folder)), created_(created) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  // Removes a folder that it created and that is still empty.
  ~Writer();

  // Those with a file here, which a backup that failed may have left too.
  Result<std::vector<std::int64_t>> KnownParts() const;

  // Refuses any collection but the previous backup's. After an error it may be called again, and
  // keeps the parts that it had finished, unless they filled the disk.
  Result<Written> Write(const api::BeginBackupReply& begun, const Source& source);

 private:
  Status CheckSameCollection(const api::BeginBackupReply& begun) const;
  Status WriteParts(const api::BeginBackupReply& begun, const Source& source, Written& written);
  // Empty if the file with that digest will not do.
  Result<std::optional<Part>> Reuse(Part part, const Source& source, Written& written) const;
  Result<Part> Copy(Part part, const Source& source, Written& written) const;
  // Returns the file's digest.
  Result<std::uint64_t> Publish(BlockWriter& draft, PartFile file, Written& written) const;
  Status Commit(Written& written);
  // Removes the files that `present_` does not need, but for the points of `wanted`. Returns those.
  Result<std::vector<PartFile>> Sweep(const std::vector<api::BackupPart>& wanted) const;

  const Folder folder_;
  const bool created_;
  std::optional<Manifest> present_;  // The one in the folder.
};

}  // namespace gorgeous::backup
