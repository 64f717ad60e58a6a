#pragma once

#include <string>

#include "common/process/data_folder.h"

namespace gorgeous::coordinator {

// Whether a coordinator's folder holds a catalog, and how far that has moved into etcd. A move
// writes the file `moved-to-etcd` before etcd's copy counts, and then sets the catalog aside.
class FolderCatalog {
 public:
  static Result<FolderCatalog> Inspect(const DataFolder& folder);

  std::string path() const { return folder_ + "/catalog"; }
  bool present() const { return present_; }
  // Empty unless the folder is marked as moved.
  const std::string& move_id() const { return move_id_; }

  Status CheckStartsAlone() const;
  Status CheckStartsOnEtcd() const;

  Status MarkMoved(const std::string& move_id);
  Status SetAside();

 private:
  explicit FolderCatalog(std::string folder) : folder_(std::move(folder)) {}

  std::string mark_path() const { return folder_ + "/moved-to-etcd"; }

  std::string folder_;
  bool present_ = false;
  std::string move_id_;
};

}  // namespace gorgeous::coordinator
