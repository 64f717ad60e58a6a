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
  // These two add up to the size of the backup's files.
  std::uint64_t copied_bytes = 0;
  std::uint64_t reused_bytes = 0;
  // For people: damaged files that were replaced, and unused ones that could not be removed.
  std::vector<std::string> notes;
};

// Writes an incremental backup: it copies only the parts that the folder does not hold yet.
// Whatever fails, and whenever the process ends, the folder holds its previous backup or the new
// one.
class Writer {
 public:
  // Fetches a page, as the API's readBackup does. It must fill in the request's job id.
  using Source = std::function<Result<Page>(api::ReadBackupRequest)>;

  // Creates the folder if need be, and locks it. Refuses one that holds other files and no backup.
  static Result<std::unique_ptr<Writer>> Open(const std::string& path);

  Writer(Folder folder, bool created) : folder_(std::move(folder)), created_(created) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  // Removes the folder if Open created it and it is still empty.
  ~Writer();

  // The ids of the parts that have a file here, including those that a failed backup left.
  Result<std::vector<std::int64_t>> KnownParts() const;

  // Copies the backup that has `begun`, and commits it. Refuses if the folder holds a backup of
  // another collection. After an error it may be called again, and keeps the parts that it had
  // finished, unless they filled the disk.
  Result<Written> Write(const api::BeginBackupReply& begun, const Source& source);

 private:
  Status CheckSameCollection(const api::BeginBackupReply& begun) const;
  Status WriteParts(const api::BeginBackupReply& begun, const Source& source, Written& written);
  // Keeps the part's existing file of points, and fetches only its deletion bitmap. Returns nothing
  // if that file is damaged or lacks a live point, so that the part must be copied.
  Result<std::optional<Part>> Reuse(Part part, const Source& source, Written& written) const;
  Result<Part> Copy(Part part, const Source& source, Written& written) const;
  // Finishes the draft, gives it its final name, and returns its digest.
  Result<std::uint64_t> Publish(BlockWriter& draft, PartFile file, Written& written) const;
  Status Commit(Written& written);
  // Removes the files that `present_` does not need, except files of points for the `wanted` parts.
  // Returns those.
  Result<std::vector<PartFile>> Sweep(const std::vector<api::BackupPart>& wanted) const;

  const Folder folder_;
  const bool created_;
  std::optional<Manifest> present_;  // The manifest that the folder holds, if any.
};

}  // namespace gorgeous::backup
