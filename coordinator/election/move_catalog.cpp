#include "coordinator/election/move_catalog.h"

#include "common/process/log.h"
#include "common/rpc/quote.h"
#include "coordinator/catalog/catalog_copy.h"
#include "coordinator/catalog/catalog_store.h"
#include "coordinator/election/fenced_writer.h"
#include "coordinator/election/folder_catalog.h"

namespace gorgeous::coordinator {
namespace {

// Each request of the move is tried for this long.
etcd::RetryPolicy MoveRetryPolicy() { return etcd::RetryPolicy::For(std::chrono::seconds(15)); }

// Replaces whatever an earlier try left, since the folder's catalog may have changed since.
Status CopyRecords(CatalogStore& from, const EtcdKeys& keys, FencedWriter& writer) {
  RETURN_IF_ERROR(writer.Commit({.puts = {{keys.format(), std::string(kFormatMoving)}},
                                 .erasures = {etcd::Range::Under(keys.catalog())}},
                                MoveRetryPolicy()));
  db::Changes puts;
  RETURN_IF_ERROR(from.Load([&](std::string_view key, std::string_view value) {
    puts.push_back(db::Change::Put(std::string(key), std::string(value)));
    return Status();
  }));
  return WriteInBatches(puts, [&](const db::Changes& batch) {
    etcd::Transaction transaction;
    for (const db::Change& put : batch)
      transaction.puts.push_back({keys.catalog() + put.key, put.value});
    return writer.Commit(std::move(transaction), MoveRetryPolicy());
  });
}

Status MoveRecords(FolderCatalog& catalog, const EtcdKeys& keys, FencedWriter& writer) {
  ASSIGN_OR_RETURN(const auto store, OpenLocalCatalogStore(catalog.path()));
  RETURN_IF_ERROR(CopyRecords(*store, keys, writer));
  // The folder's copy ends before etcd's begins. The id stays, as an earlier try may have sent it.
  if (catalog.move_id().empty()) RETURN_IF_ERROR(catalog.MarkMoved(FormatId(RandomId())));
  return writer.Commit(
      {.puts = {{keys.format(), std::string(kFormatWhole)}, {keys.origin(), catalog.move_id()}}},
      MoveRetryPolicy());
}

}  // namespace

Status MoveCatalog(const std::string& data_folder, const EtcdOptions& etcd) {
  ASSIGN_OR_RETURN(const DataFolder folder, DataFolder::Lock(data_folder));
  ASSIGN_OR_RETURN(FolderCatalog catalog, FolderCatalog::Inspect(folder));
  Status nothing = Error(Code::kFailedPrecondition, "{} holds no catalog to move", data_folder);
  if (!catalog.present() && catalog.move_id().empty()) return nothing;

  etcd::Client client(etcd);
  const EtcdKeys keys{etcd.prefix};
  ASSIGN_OR_RETURN(const Control control, ReadControl(client, keys, MoveRetryPolicy()));
  if (catalog.move_id().empty() || control.origin.value != catalog.move_id()) {
    if (!catalog.present()) return nothing;
    if (!control.format.value.empty() && control.format.value != kFormatMoving) {
      return Error(Code::kAlreadyExists,
                   "the prefix {} in etcd already holds a catalog: give another --etcd-prefix",
                   rpc::Quote(etcd.prefix));
    }
    FencedWriter writer(client, keys, control);
    RETURN_IF_ERROR(MoveRecords(catalog, keys, writer).In("the move is unfinished"));
  }
  RETURN_IF_ERROR(catalog.SetAside());
  LogInfo("the catalog of {} is now in etcd, under {}", data_folder, etcd.prefix);
  return {};
}

}  // namespace gorgeous::coordinator
