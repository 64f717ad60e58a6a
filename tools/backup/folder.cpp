#include "tools/backup/folder.h"

#include <fcntl.h>
#include <sys/file.h>

#include <cerrno>
#include <charconv>

#include "common/base/folder.h"

namespace gorgeous::backup {
namespace {

constexpr std::string_view kManifestName = "backup.manifest";
constexpr std::string_view kDraftName = "backup.draft";
// The root of an empty disk has this folder, so it does not count as a foreign file.
constexpr std::string_view kRepairFolderName = "lost+found";

std::optional<PartFile> ParseName(std::string_view name) {
  constexpr std::size_t kDigits = 16;
  if (name.size() < 2 * kDigits + 1) return std::nullopt;
  const auto number_at = [&](std::size_t at) {
    std::uint64_t number = 0;
    std::from_chars(name.data() + at, name.data() + at + kDigits, number, 16);
    return number;
  };
  const PartFile file{name.ends_with(".marks") ? FileKind::kBitmap : FileKind::kPoints,
                      static_cast<std::int64_t>(number_at(0)), number_at(kDigits + 1)};
  return file.name() == name ? std::optional(file) : std::nullopt;
}

}  // namespace

std::string PartFile::name() const {
  return fmt::format("{:016x}-{:016x}.{}", static_cast<std::uint64_t>(part_id), digest,
                     kind == FileKind::kBitmap ? "marks" : "points");
}

std::vector<PartFile> FilesOf(const Manifest& manifest) {
  std::vector<PartFile> files;
  for (const Part& part : manifest.parts) {
    files.push_back({FileKind::kPoints, part.id, part.points_digest});
    if (part.bitmap_digest) files.push_back({FileKind::kBitmap, part.id, *part.bitmap_digest});
  }
  return files;
}

Result<Folder> Folder::Lock(const std::string& path, Use use) {
  // Lock the folder itself, not a lock file, so that a backup on a read-only disk can be restored.
  ASSIGN_OR_RETURN(File lock, File::Open(path, O_RDONLY | O_DIRECTORY));
  if (flock(lock.descriptor(), (use == Use::kWrite ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0) {
    return Folder(std::move(lock));
  }
  if (errno != EWOULDBLOCK) return SystemError(errno, "cannot lock " + path);
  return Error(Code::kFailedPrecondition, "{} is in use by {}: wait for it to end", path,
               use == Use::kWrite ? "another backup or a restore" : "a backup");
}

std::string Folder::PathOf(std::string_view name) const {
  return (std::filesystem::path(path()) / name).string();
}

std::string Folder::manifest_path() const { return PathOf(kManifestName); }
std::string Folder::draft_path() const { return PathOf(kDraftName); }
std::string Folder::PathOf(const PartFile& file) const { return PathOf(file.name()); }

Result<Folder::Listing> Folder::List() const {
  ASSIGN_OR_RETURN(const auto paths, ListFolder(path()));
  Listing listing;
  for (const std::filesystem::path& entry : paths) {
    const std::string name = entry.filename();
    if (const std::optional<PartFile> file = ParseName(name)) {
      listing.part_files.push_back(*file);
    } else if (name != kManifestName && name != kDraftName && name != kRepairFolderName) {
      listing.foreign_file = name;
    }
  }
  return listing;
}

Result<Manifest> Folder::ReadManifest(std::uint64_t& size_bytes) const {
  if (!PathExists(manifest_path())) {
    return Error(Code::kNotFound, "{} holds no finished backup: it has no {}", path(),
                 kManifestName);
  }
  ASSIGN_OR_RETURN(BlockReader reader,
                   BlockReader::Open(manifest_path(), FileKind::kManifest, 0, std::nullopt));
  ASSIGN_OR_RETURN(const std::string block, reader.Next());
  Result<Manifest> manifest = DecodeManifest(block);
  if (!manifest.ok()) return reader.Damaged(manifest.status().message());
  ASSIGN_OR_RETURN(const std::string rest, reader.Next());
  if (!rest.empty()) return reader.Damaged("a manifest has only one block");
  size_bytes += reader.size_bytes();
  return manifest;
}

Result<BlockReader> Folder::Read(const PartFile& file) const {
  return BlockReader::Open(PathOf(file), file.kind, file.part_id, file.digest);
}

}  // namespace gorgeous::backup
