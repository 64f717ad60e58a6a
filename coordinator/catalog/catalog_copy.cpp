#include "coordinator/catalog/catalog_copy.h"

#include "common/rpc/quote.h"
#include "coordinator/catalog/record_codec.h"

namespace gorgeous::coordinator {

Result<CatalogCopy> CatalogCopy::Decode(Records all, RouterDecoder decode_router) {
  CatalogCopy copy;
  std::erase_if(all, [&](const auto& record) {
    const bool is_piece = KindOfKey(record.first) == RecordKind::kRouter;
    if (is_piece) copy.routers.AddStoredPiece(record.first, record.second);
    return is_piece;
  });
  copy.routers.DecodeStoredPieces(decode_router);
  copy.records = std::move(all);
  ClusterView::Builder builder({}, copy.routers);
  for (const auto& [key, value] : copy.records) {
    RETURN_IF_ERROR(builder.Put(key, value).In("the catalog's record " + rpc::Quote(key)));
  }
  copy.view = std::move(builder).Finish();
  return copy;
}

Status WriteInBatches(const db::Changes& changes,
                      const std::function<Status(const db::Changes&)>& write) {
  db::Changes batch;
  std::size_t batch_bytes = 0;
  for (const db::Change& change : changes) {
    const std::size_t bytes = change.key.size() + change.value.size();
    if (batch.size() == CatalogStore::kMaxChanges ||
        (!batch.empty() && batch_bytes + bytes > CatalogStore::kMaxWriteBytes)) {
      RETURN_IF_ERROR(write(std::exchange(batch, {})));
      batch_bytes = 0;
    }
    batch.push_back(change);
    batch_bytes += bytes;
  }
  return batch.empty() ? Status() : write(batch);
}

}  // namespace gorgeous::coordinator
