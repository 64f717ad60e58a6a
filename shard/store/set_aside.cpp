#include "shard/store/set_aside.h"

#include <algorithm>
#include <fstream>
#include <set>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/folder.h"
#include "common/db/file_copy.h"
#include "common/process/log.h"
#include "common/process/random_id.h"

namespace gorgeous::store {
namespace {

// The lines of a file `contents`. Two equal lines stand for the same data.
using Inventory = std::set<std::string>;

std::string SetAsideFolderIn(const std::string& directory) { return directory + "/set-aside"; }
std::string SetAsideDraftIn(const std::string& directory) { return directory + "/set-aside.draft"; }

// A replica that is out of service has no position, so a hash of what can be read of its manifest
// and its log stands for it.
std::uint64_t HashOfRecords(const db::Database& database, const ReplicaKey& key) {
  db::RunningHash hash;
  for (const std::string& prefix : {ManifestKey(key), LogPrefix(key)}) {
    static_cast<void>(database.Scan(prefix, [&](std::string_view, std::string_view value) {
      hash.Add(value);
      return Status();
    }));
  }
  return hash.extent().hash;
}

std::string InventoryLine(const db::Database& database, const Replica& replica) {
  const ReplicaKey& key = replica.key();
  const Position last = replica.position();
  return fmt::format(
      "collection {}, shard {}, generation {}: {}", FormatId(key.collection), key.shard,
      FormatId(key.generation),
      last.sequence > 0
          ? fmt::format("write {}, stamp {}", last.sequence, FormatId(last.stamp))
          : fmt::format("out of service, records {:016x}", HashOfRecords(database, key)));
}

// Lists the replicas in `range`, or without one all that the node holds.
Inventory TakeInventory(Store& store, const std::optional<ReplicaRange>& range) {
  Inventory lines;
  for (const std::shared_ptr<Replica>& replica : store.Replicas()) {
    if (!replica->stored() || (range && !range->Covers(replica->key()))) continue;
    lines.insert(InventoryLine(store.storage().database(), *replica));
  }
  const CatalogVersion catalog = store.catalog().version();
  if (!range && catalog != CatalogVersion()) {
    lines.insert(fmt::format("catalog: term {}, revision {}", catalog.term, catalog.revision));
  }
  return lines;
}

bool IsSetAside(const std::string& directory, const Inventory& wanted) {
  const auto folders = ListFolder(SetAsideFolderIn(directory));
  return folders.ok() && std::ranges::any_of(*folders, [&](const std::filesystem::path& folder) {
           Inventory lacking = wanted;
           std::ifstream contents(folder / "contents");
           for (std::string line; std::getline(contents, line);) lacking.erase(line);
           return lacking.empty();
         });
}

// No segment may be removed meanwhile, so that all that the checkpoint names are still there.
Status WriteDataFolder(Store& store, const std::string& folder) {
  Storage& storage = store.storage();
  const Inventory before = TakeInventory(store, {});
  RETURN_IF_ERROR(MakeFolder(SegmentFolderIn(folder)));
  RETURN_IF_ERROR(storage.database().Checkpoint(MetaFolderIn(folder)));
  ASSIGN_OR_RETURN(const auto files, ListFolder(storage.segment_folder()));
  for (const std::filesystem::path& file : files) {
    const Status linked = db::LinkOrCopy(file, SegmentFolderIn(folder) / file.filename());
    // A build that fails removes its own file.
    if (PathExists(file)) RETURN_IF_ERROR(linked);
  }
  RETURN_IF_ERROR(SyncDirectory(SegmentFolderIn(folder)));
  if (const std::string identity = IdentityPathIn(storage.directory()); PathExists(identity)) {
    RETURN_IF_ERROR(db::LinkOrCopy(identity, IdentityPathIn(folder)));
  }
  // What has changed meanwhile is in the folder too, but it is not known in which state.
  std::string contents;
  for (const std::string& line : TakeInventory(store, {})) {
    if (before.contains(line)) contents += line + "\n";
  }
  return ReplaceFile(folder + "/contents", contents);
}

Status EnsureSetAside(Store& store, const std::optional<ReplicaRange>& range) {
  const std::string& directory = store.storage().directory();
  return store.storage().WhileKeepingFiles([&]() -> Status {
    const Inventory wanted = TakeInventory(store, range);
    if (wanted.empty() || IsSetAside(directory, wanted)) {
      // An earlier attempt may have ended between its rename and the sync of that.
      return wanted.empty() ? Status() : SyncDirectory(SetAsideFolderIn(directory));
    }
    RETURN_IF_ERROR(MakeFolder(SetAsideFolderIn(directory)));
    RETURN_IF_ERROR(SyncDirectory(directory));
    RETURN_IF_ERROR(RemoveUnfinishedSetAside(directory));
    const std::string folder = fmt::format("{}/{}", SetAsideFolderIn(directory), UnixTimeMs());
    Status kept = WriteDataFolder(store, SetAsideDraftIn(directory));
    if (kept.ok()) kept = Rename(SetAsideDraftIn(directory), folder);
    if (kept.ok()) LogWarning("data that an operator has given up is set aside in {}", folder);
    static_cast<void>(RemoveUnfinishedSetAside(directory));
    return kept;
  });
}

}  // namespace

Status SetAside(Store& store, const ReplicaRange& range) { return EnsureSetAside(store, range); }

Status SetAsideAll(Store& store) { return EnsureSetAside(store, {}); }

Status RemoveUnfinishedSetAside(const std::string& directory) {
  return RemoveFolder(SetAsideDraftIn(directory));
}

std::string DescribeSetAside(const std::string& directory) {
  const auto folders = ListFolder(SetAsideFolderIn(directory));
  if (!folders.ok() || folders->empty()) return "";
  return fmt::format("data that an operator has given up is in {}, until you remove that",
                     SetAsideFolderIn(directory));
}

}  // namespace gorgeous::store
