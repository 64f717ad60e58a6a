#pragma once

#include <string>

#include "coordinator/catalog/router_store.h"

namespace gorgeous::coordinator {

// A whole catalog in memory: the records that a store or a node holds, and the view that they make.
struct CatalogCopy {
  // `all` has the routers' pieces too. Fails unless every record is sound.
  static Result<CatalogCopy> Decode(Records all, RouterDecoder decode_router);

  Records records;  // Without the pieces.
  RouterStore routers;
  ClusterViewPtr view;
};

// Writes `changes` in order, in as few writes as CatalogStore's limits allow.
Status WriteInBatches(const db::Changes& changes,
                      const std::function<Status(const db::Changes&)>& write);

}  // namespace gorgeous::coordinator
