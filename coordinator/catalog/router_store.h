#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "coordinator/catalog/catalog_store.h"
#include "coordinator/catalog/cluster_view.h"

namespace gorgeous::coordinator {

// The stored form of routers, by key.
using RouterPieces = std::map<std::string, std::shared_ptr<const std::string>>;

// The catalog's routers, by id. A router is too large for one write to etcd, so it is stored in
// pieces ahead of the write that makes a collection refer to it. Not thread-safe.
class RouterStore {
 public:
  // For loading: takes the stored pieces, and then decodes them. A router that a crash left
  // unfinished stays unreadable, and no collection refers to it.
  void AddStoredPiece(std::string_view key, std::string_view piece);
  void DecodeStoredPieces(RouterDecoder decode);
  // For a standby, which is not sent a router that it has already.
  void AddDecoded(std::int64_t id, std::shared_ptr<const Router> router) {
    entries_[id].router = std::move(router);
  }

  Status Put(CatalogStore& store, std::int64_t id, std::shared_ptr<const Router> router);
  // Puts all the routers of `other`.
  Status PutAll(CatalogStore& store, const RouterStore& other);

  // Null unless it is whole.
  std::shared_ptr<const Router> Find(std::int64_t id) const;
  // Those of the routers that the view's collections have.
  RouterPieces PiecesIn(const ClusterView& view) const;

  // Erases those that no collection has and no running job is about to give one. After a failure
  // the next call tries again.
  Status EraseUnused(CatalogStore& store, const ClusterView& view);

 private:
  struct Entry {
    std::shared_ptr<const Router> router;
    RouterPieces pieces;
  };

  Status Store(CatalogStore& store, std::int64_t id, const Entry& entry);

  std::map<std::int64_t, Entry> entries_;
};

}  // namespace gorgeous::coordinator
