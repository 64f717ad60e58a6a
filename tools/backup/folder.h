#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/backup/block_file.h"
#include "tools/backup/manifest.h"

namespace gorgeous::backup {

// A file of points or of marks. It never changes, and its name follows from its contents.
struct PartFile {
  FileKind kind = FileKind::kPoints;
  std::int64_t part_id = 0;
  std::uint64_t digest = 0;

  std::string name() const;
};

// Those that the manifest names.
std::vector<PartFile> FilesOf(const Manifest& manifest);

// A backup's folder, locked for as long as this lives: by one writer, or by any number of readers.
class Folder {
 public:
  enum class Use : std::uint8_t { kRead, kWrite };

  struct Listing {
    std::vector<PartFile> part_files;
    std::optional<std::string> stranger;  // A name that no backup gives, if there is one.
  };

  static Result<Folder> Lock(const std::string& path, Use use);

  const std::string& path() const { return lock_.path(); }
  std::string manifest_path() const;
  std::string draft_path() const;
  std::string PathOf(const PartFile& file) const;

  Result<Listing> List() const;
  // kNotFound if there is none. Adds the file's size to `size_bytes`.
  Result<Manifest> ReadManifest(std::uint64_t& size_bytes) const;
  Result<BlockReader> Read(const PartFile& file) const;
  Status Sync() const { return lock_.Sync(); }

 private:
  explicit Folder(File lock) : lock_(std::move(lock)) {}

  std::string PathOf(std::string_view name) const;

  File lock_;
};

}  // namespace gorgeous::backup
