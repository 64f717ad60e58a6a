#include "tools/backup/writer.h"

#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <map>
#include <set>

#include "thrift/backup_limits.h"
#include "tools/backup/reader.h"

namespace gorgeous::backup {
namespace {

// Creates the folder and its parents, durably. Returns whether it is new.
Result<bool> CreateFolder(const std::filesystem::path& path) {
  if (access(path.c_str(), F_OK) == 0) return false;
  const std::filesystem::path parent = path.has_parent_path() ? path.parent_path() : ".";
  if (parent != path) RETURN_IF_ERROR(CreateFolder(parent).status());
  std::error_code error;
  std::filesystem::create_directory(path, error);
  if (error) return SystemError(error.value(), "cannot create the folder " + path.string());
  RETURN_IF_ERROR(SyncDirectory(parent));
  return true;
}

api::ReadBackupRequest RequestFor(const Part& part, std::int64_t first_row) {
  api::ReadBackupRequest request;
  request.part_id = part.id;
  request.first_row = first_row;
  return request;
}

Status CheckTotals(const Part& part, std::int64_t rows, std::int64_t points) {
  if (rows == part.rows && points == part.points) return {};
  return Error(Code::kInternal, "the cluster sent {} points in {} rows of a part that has {} in {}",
               points, rows, part.points, part.rows);
}

}  // namespace

Result<std::unique_ptr<Writer>> Writer::Open(const std::string& path) {
  ASSIGN_OR_RETURN(const bool created, CreateFolder(path));
  ASSIGN_OR_RETURN(Folder locked, Folder::Lock(path, Folder::Use::kWrite));
  auto writer = std::make_unique<Writer>(std::move(locked), created);
  std::uint64_t size_bytes = 0;
  Result<Manifest> present = writer->folder_.ReadManifest(size_bytes);
  if (present.ok()) {
    writer->present_ = *std::move(present);
    return writer;
  }
  if (present.status().code() == Code::kCorruption) {
    return Error(Code::kCorruption,
                 "{}; if this is the right folder, remove that file and back up again, which "
                 "keeps the parts that are intact",
                 present.status().message());
  }
  if (present.status().code() != Code::kNotFound) return present.status();
  ASSIGN_OR_RETURN(const Folder::Listing listing, writer->folder_.List());
  if (!listing.foreign_file) return writer;
  return Error(Code::kFailedPrecondition,
               "{} holds no backup, but other files, such as '{}': use a new or empty folder", path,
               *listing.foreign_file);
}

Writer::~Writer() {
  if (created_) rmdir(folder_.path().c_str());
}

Result<std::vector<std::int64_t>> Writer::KnownParts() const {
  ASSIGN_OR_RETURN(const Folder::Listing listing, folder_.List());
  std::vector<std::int64_t> ids;
  for (const PartFile& file : listing.part_files) {
    if (file.kind == FileKind::kPoints && ids.size() < kMaxBackupParts) ids.push_back(file.part_id);
  }
  return ids;
}

Status Writer::CheckSameCollection(const api::BeginBackupReply& begun) const {
  if (!present_ || present_->collection_id == begun.collection_id) return {};
  return Error(Code::kFailedPrecondition,
               "{} holds a backup of {} '{}': use another folder, or remove this one",
               folder_.path(),
               present_->collection == begun.job.collection ? "another collection that was named"
                                                            : "the collection",
               present_->collection);
}

Result<Written> Writer::Write(const api::BeginBackupReply& begun, const Source& source) {
  RETURN_IF_ERROR(CheckSameCollection(begun));
  Written written{{begun.job.collection, begun.collection_id, begun.taken_at_ms, begun.config}};
  Status outcome = WriteParts(begun, source, written);
  if (outcome.ok()) outcome = Commit(written);
  if (outcome.code() == Code::kDiskFull) static_cast<void>(Sweep({}));
  RETURN_IF_ERROR(outcome);
  if (const auto swept = Sweep({}); !swept.ok()) written.notes.push_back(swept.status().message());
  return written;
}

Status Writer::WriteParts(const api::BeginBackupReply& begun, const Source& source,
                          Written& written) {
  ASSIGN_OR_RETURN(const std::vector<PartFile> files, Sweep(begun.parts));
  std::map<std::int64_t, std::vector<std::uint64_t>> digests;
  for (const PartFile& file : files) digests[file.part_id].push_back(file.digest);
  for (const api::BackupPart& outline : begun.parts) {
    std::optional<Part> part;
    for (const std::uint64_t digest : digests[outline.id]) {
      ASSIGN_OR_RETURN(part,
                       Reuse({outline.id, outline.rows, outline.points, digest}, source, written));
      if (part) break;
    }
    if (!part) {
      ASSIGN_OR_RETURN(part, Copy({outline.id, outline.rows, outline.points}, source, written));
    }
    written.manifest.parts.push_back(*part);
  }
  return {};
}

Result<std::optional<Part>> Writer::Reuse(Part part, const Source& source, Written& written) const {
  BlockWriter draft(folder_.draft_path(), FileKind::kBitmap, part.id);
  std::int64_t rows = 0;
  std::int64_t stored_points = 0;
  std::int64_t live_points = 0;
  Status failure;  // An error of the source or the draft, as opposed to damage in the stored file.
  const auto copy_bitmap = [&](const Page& stored) -> Status {
    api::ReadBackupRequest request = RequestFor(part, std::exchange(rows, rows + stored.rows));
    request.__set_limit(stored.rows);
    request.__set_with_points(false);
    const Result<Page> now = source(request);
    if (!now.ok()) return failure = now.status();
    if (!Covers(stored, now->live)) {
      // A deleted row can be live again, if the cluster has lost the write that deleted it.
      return Error(Code::kCorruption, "{} lacks points that are live now",
                   folder_.PathOf({FileKind::kPoints, part.id, part.points_digest}));
    }
    stored_points += CountLive(stored.live);
    live_points += CountLive(now->live);
    return failure = draft.Append(now->live);
  };
  const Result<std::uint64_t> size_bytes =
      ReadPages(folder_, written.manifest.config, part, copy_bitmap);
  RETURN_IF_ERROR(failure);
  if (!size_bytes.ok()) {
    written.notes.push_back(size_bytes.status().message() + "; its part was copied again");
    return std::optional<Part>();
  }
  RETURN_IF_ERROR(CheckTotals(part, rows, live_points));
  if (live_points < stored_points) {
    ASSIGN_OR_RETURN(part.bitmap_digest, Publish(draft, {FileKind::kBitmap, part.id}, written));
  }
  written.reused_bytes += *size_bytes;
  return std::optional(part);
}

Result<Part> Writer::Copy(Part part, const Source& source, Written& written) const {
  BlockWriter draft(folder_.draft_path(), FileKind::kPoints, part.id);
  std::int64_t rows = 0;
  std::int64_t points = 0;
  while (rows < part.rows) {
    ASSIGN_OR_RETURN(const Page page, source(RequestFor(part, rows)));
    const Result<std::string> block = EncodePage(page, written.manifest.config);
    RETURN_IF_ERROR(block.status().In("the cluster's reply"));
    RETURN_IF_ERROR(draft.Append(*block));
    rows += page.rows;
    points += CountLive(page.live);
  }
  RETURN_IF_ERROR(CheckTotals(part, rows, points));
  ASSIGN_OR_RETURN(part.points_digest, Publish(draft, {FileKind::kPoints, part.id}, written));
  return part;
}

// Replacing a file of the same name is safe: that had the same contents, or was damaged.
Result<std::uint64_t> Writer::Publish(BlockWriter& draft, PartFile file, Written& written) const {
  ASSIGN_OR_RETURN(file.digest, draft.Finish());
  RETURN_IF_ERROR(draft.Publish(folder_.PathOf(file)));
  written.copied_bytes += draft.size_bytes();
  return file.digest;
}

Status Writer::Commit(Written& written) {
  ASSIGN_OR_RETURN(const std::string block, EncodeManifest(written.manifest));
  BlockWriter draft(folder_.draft_path(), FileKind::kManifest, 0);
  RETURN_IF_ERROR(draft.Append(block));
  RETURN_IF_ERROR(draft.Finish().status());
  RETURN_IF_ERROR(folder_.Sync());
  RETURN_IF_ERROR(draft.Publish(folder_.manifest_path()));
  present_ = written.manifest;
  written.copied_bytes += draft.size_bytes();
  return folder_.Sync();
}

Result<std::vector<PartFile>> Writer::Sweep(const std::vector<api::BackupPart>& wanted) const {
  // Sync first, or a power loss could bring back an older manifest that needs the files removed
  // here.
  RETURN_IF_ERROR(folder_.Sync());
  std::set<std::string> needed;
  if (present_) {
    for (const PartFile& file : FilesOf(*present_)) needed.insert(file.name());
  }
  std::set<std::int64_t> wanted_ids;
  for (const api::BackupPart& part : wanted) wanted_ids.insert(part.id);
  ASSIGN_OR_RETURN(const Folder::Listing listing, folder_.List());
  std::vector<PartFile> found;
  for (const PartFile& file : listing.part_files) {
    const std::string path = folder_.PathOf(file);
    if (file.kind == FileKind::kPoints && wanted_ids.contains(file.part_id)) {
      found.push_back(file);
    } else if (!needed.contains(file.name()) && unlink(path.c_str()) != 0) {
      return SystemError(errno, "cannot remove " + path);
    }
  }
  return found;
}

}  // namespace gorgeous::backup
