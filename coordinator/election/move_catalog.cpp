#include "coordinator/election/move_catalog.h"

#include "common/process/log.h"
#include "common/rpc/quote.h"
#include "coordinator/catalog_store.h"
#include "coordinator/election/fenced_writer.h"
#include "coordinator/election/folder_catalog.h"

namespace gorgeous::coordinator {
namespace {

// For each request.
etcd::Patience MovePatience() { return etcd::Patience::For(std::chrono::seconds(15)); }

// Replaces whatever an earlier try left, since the folder's catalog may have changed since.
Status CopyRecords(CatalogStore& from, const Layout& layout, FencedWriter& writer) {
  RETURN_IF_ERROR(writer.Commit({.puts = {{layout.format(), std::string(kFormatMoving)}},
                                 .erasures = {etcd::Range::Under(layout.catalog())}},
                                MovePatience()));
  etcd::Transaction batch;
  std::size_t batch_bytes = 0;
  const auto send = [&] {
    batch_bytes = 0;
    return writer.Commit(std::exchange(batch, {}), MovePatience());
  };
  RETURN_IF_ERROR(from.Load([&](std::string_view key, std::string_view value) {
    const std::size_t bytes = key.size() + value.size();
    if (batch.puts.size() == CatalogStore::kMaxChanges ||
        batch_bytes + bytes > CatalogStore::kMaxWriteBytes) {
      RETURN_IF_ERROR(send());
    }
    batch.puts.push_back({layout.catalog().append(key), std::string(value)});
    batch_bytes += bytes;
    return Status();
  }));
  return send();
}

Status MoveRecords(FolderCatalog& catalog, const Layout& layout, FencedWriter& writer) {
  ASSIGN_OR_RETURN(const auto store, OpenLocalCatalogStore(catalog.path()));
  RETURN_IF_ERROR(CopyRecords(*store, layout, writer));
  // The folder's copy ends before etcd's begins. The id stays, as an earlier try may have sent it.
  if (catalog.move_id().empty()) RETURN_IF_ERROR(catalog.MarkMoved(FormatId(RandomId())));
  return writer.Commit({.puts = {{layout.format(), std::string(kFormatWhole)},
                                 {layout.origin(), catalog.move_id()}}},
                       MovePatience());
}

}  // namespace

Status MoveCatalog(const std::string& data_folder, const EtcdOptions& etcd) {
  ASSIGN_OR_RETURN(const DataFolder folder, DataFolder::Lock(data_folder));
  ASSIGN_OR_RETURN(FolderCatalog catalog, FolderCatalog::Inspect(folder));
  Status nothing = Error(Code::kFailedPrecondition, "{} holds no catalog to move", data_folder);
  if (!catalog.present() && catalog.move_id().empty()) return nothing;

  etcd::Client client(etcd);
  const Layout layout{etcd.prefix};
  ASSIGN_OR_RETURN(const Control control, ReadControl(client, layout, MovePatience()));
  if (catalog.move_id().empty() || control.origin.value != catalog.move_id()) {
    if (!catalog.present()) return nothing;
    if (!control.format.value.empty() && control.format.value != kFormatMoving) {
      return Error(Code::kAlreadyExists,
                   "the prefix {} in etcd already holds a catalog: give another --etcd-prefix",
                   rpc::Quote(etcd.prefix));
    }
    FencedWriter writer(client, layout, control);
    RETURN_IF_ERROR(MoveRecords(catalog, layout, writer).In("the move is unfinished"));
  }
  RETURN_IF_ERROR(catalog.SetAside());
  LogInfo("the catalog of {} is now in etcd, under {}", data_folder, etcd.prefix);
  return {};
}

}  // namespace gorgeous::coordinator
