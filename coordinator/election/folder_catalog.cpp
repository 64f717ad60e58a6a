#include "coordinator/election/folder_catalog.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "common/base/strings.h"

namespace gorgeous::coordinator {
namespace {

// The mark is one line: this, which holds its version, and the move's id.
constexpr std::string_view kMarkStart = "1 ";

Status RenameDurably(const std::string& from, const std::string& to, const std::string& folder) {
  if (std::rename(from.c_str(), to.c_str()) != 0) return SystemError(errno, "cannot write " + to);
  return SyncDirectory(folder);
}

}  // namespace

Result<FolderCatalog> FolderCatalog::Inspect(const DataFolder& folder) {
  FolderCatalog catalog(folder.path());
  catalog.present_ = access(catalog.path().c_str(), F_OK) == 0;
  const Result<std::string> mark = ReadSmallFile(catalog.mark_path());
  if (mark.status().code() == Code::kNotFound) return catalog;
  RETURN_IF_ERROR(mark.status());
  const std::string_view line = Trim(*mark);
  if (!line.starts_with(kMarkStart)) {
    return Error(Code::kCorruption, "{} is damaged, or of a later version", catalog.mark_path());
  }
  catalog.move_id_ = line.substr(kMarkStart.size());
  return catalog;
}

Status FolderCatalog::CheckStartsAlone() const {
  if (move_id_.empty()) return {};
  return Error(Code::kFailedPrecondition, "the catalog of {} was moved into etcd: give --etcd",
               folder_);
}

Status FolderCatalog::CheckStartsOnEtcd() const {
  if (!present_) return {};
  if (!move_id_.empty()) {
    return Error(Code::kFailedPrecondition,
                 "the move of the catalog of {} is unfinished: run --move-catalog again", folder_);
  }
  return Error(Code::kFailedPrecondition,
               "{} holds a catalog of its own: run this once with --move-catalog to move it into "
               "etcd, or use another folder",
               folder_);
}

Status FolderCatalog::MarkMoved(const std::string& move_id) {
  const std::string line = fmt::format("{}{}\n", kMarkStart, move_id);
  ASSIGN_OR_RETURN(const File draft,
                   File::Open(mark_path() + ".new", O_WRONLY | O_CREAT | O_TRUNC));
  RETURN_IF_ERROR(draft.Write(0, std::as_bytes(std::span(line))));
  RETURN_IF_ERROR(draft.Sync());
  RETURN_IF_ERROR(RenameDurably(draft.path(), mark_path(), folder_));
  move_id_ = move_id;
  return {};
}

Status FolderCatalog::SetAside() {
  if (!std::exchange(present_, false)) return {};
  return RenameDurably(path(), path() + ".moved", folder_);
}

}  // namespace gorgeous::coordinator
