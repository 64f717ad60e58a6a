#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/backup/block_file.h"
#include "tools/backup/manifest.h"

namespace gorgeous::backup {

// One of a part's two files: its points, or its deletion bitmap (*.marks). Such a file never
// changes, since its name includes the digest of its contents.
struct PartFile {
  FileKind kind = FileKind::kPoints;
  std::int64_t part_id = 0;
  std::uint64_t digest = 0;

  std::string name() const;
};

// The files that the manifest refers to.
std::vector<PartFile> FilesOf(const Manifest& manifest);

// A backup's folder, locked for as long as this lives: by one writer, or by any number of readers.
class Folder {
 public:
  enum class Use : std::uint8_t { kRead, kWrite };

  struct Listing {
    std::vector<PartFile> part_files;
    // The name of a file that belongs to no backup, if there is one.
    std::optional<std::string> foreign_file;
  };

  static Result<Folder> Lock(const std::string& path, Use use);

  const std::string& path() const { return lock_.path(); }
  std::string manifest_path() const;
  std::string draft_path() const;
  std::string PathOf(const PartFile& file) const;

  Result<Listing> List() const;
  // Reads the manifest, and adds its file's size to `size_bytes`. Fails with kNotFound if there is
  // none.
  Result<Manifest> ReadManifest(std::uint64_t& size_bytes) const;
  Result<BlockReader> Read(const PartFile& file) const;
  Status Sync() const { return lock_.Sync(); }

 private:
  explicit Folder(File lock) : lock_(std::move(lock)) {}

  std::string PathOf(std::string_view name) const;

  File lock_;
};

}  // namespace gorgeous::backup
