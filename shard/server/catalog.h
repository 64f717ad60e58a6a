#pragma once

#include "gen/shard_types.h"
#include "shard/server/session.h"
#include "shard/store/catalog_copy.h"

namespace gorgeous::node {

// The methods of thrift/shard.thrift that write and read the node's copy of the catalog.
// Thread-safe. Both wait for the disk.
class Catalog {
 public:
  Catalog(store::CatalogCopy& copy, Session& session) : copy_(copy), session_(session) {}

  Result<internal::StoreCatalogReply> Store(internal::StoreCatalogRequest& request);
  Result<internal::ReadCatalogReply> Read(const internal::ReadCatalogRequest& request);

 private:
  store::CatalogCopy& copy_;
  Session& session_;
};

}  // namespace gorgeous::node
