#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "tools/backup/folder.h"
#include "tools/backup/page.h"

namespace gorgeous::backup {

// Visits the pages in a part's file of points, and returns the file's size. A visitor's error ends
// the work. Each page is verified before its visit, but only success shows that the file is whole.
Result<std::uint64_t> ReadPages(const Folder& folder, const api::CollectionConfig& config,
                                const Part& part, const std::function<Status(Page)>& visit);

// Reads a finished backup. Its folder is locked against writers for as long as this object lives.
class Reader {
 public:
  // Receives at most 16,384 points, perhaps none, and the share of the backup that has been read.
  using Visitor = std::function<Status(api::Points points, double done)>;

  static Result<Reader> Open(const std::string& path);

  const Manifest& manifest() const { return manifest_; }

  // Visits every point, holding one page at a time, and returns the size of the backup's files.
  // Damage may show only at the end, so verify a backup with one full read before using its points.
  Result<std::uint64_t> Read(const Visitor& visit) const;

 private:
  Reader(Folder folder, Manifest manifest, std::uint64_t manifest_bytes)
      : folder_(std::move(folder)),
        manifest_(std::move(manifest)),
        manifest_bytes_(manifest_bytes) {}

  // Calls visit(rows, live points) for each page of the part, and returns the size of its files.
  Result<std::uint64_t> ReadPart(
      const Part& part, const std::function<Status(std::int32_t, api::Points)>& visit) const;

  Folder folder_;
  Manifest manifest_;
  std::uint64_t manifest_bytes_;
};

}  // namespace gorgeous::backup
