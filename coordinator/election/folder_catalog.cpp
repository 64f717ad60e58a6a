#include "coordinator/election/folder_catalog.h"

#include <unistd.h>

#include "common/base/folder.h"
#include "common/base/strings.h"

namespace gorgeous::coordinator {
namespace {

// The mark is one line: this, which holds its version, and the move's id.
constexpr std::string_view kMarkStart = "1 ";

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
  RETURN_IF_ERROR(ReplaceFile(mark_path(), fmt::format("{}{}\n", kMarkStart, move_id)));
  move_id_ = move_id;
  return {};
}

Status FolderCatalog::SetAside() {
  if (!std::exchange(present_, false)) return {};
  return Rename(path(), path() + ".moved");
}

}  // namespace gorgeous::coordinator
