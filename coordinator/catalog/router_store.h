#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "coordinator/catalog/catalog_store.h"
#include "coordinator/catalog/cluster_view.h"

namespace gorgeous::coordinator {

// The catalog's routers, by id. A router is too large for one write to etcd, so it is stored in
// pieces ahead of the write that makes a collection refer to it. Not thread-safe.
class RouterStore {
 public:
  explicit RouterStore(CatalogStore& store) : store_(store) {}

  // For loading: takes the stored pieces in the order of their keys, and then decodes them. A
  // router that a crash left unfinished stays unreadable, and no collection refers to it.
  void AddStoredPiece(std::string_view key, std::string_view piece);
  void DecodeStoredPieces(RouterDecoder decode);

  Status Put(std::int64_t id, std::shared_ptr<const Router> router);

  // Null unless it is whole.
  std::shared_ptr<const Router> Find(std::int64_t id) const;

  // Erases those that no collection has and no running job is about to give one. After a failure
  // the next call tries again.
  void EraseUnused(const ClusterView& view);

 private:
  struct Entry {
    std::shared_ptr<const Router> router;
    std::uint32_t pieces = 0;
    std::string loaded_bytes;  // Until they are decoded.
  };

  CatalogStore& store_;
  std::map<std::int64_t, Entry> entries_;
};

}  // namespace gorgeous::coordinator
