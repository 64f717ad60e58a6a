#pragma once

#include <memory>

#include "coordinator/catalog/catalog_store.h"
#include "coordinator/frontend/server.h"

namespace gorgeous::coordinator {

// Starts a new term on the catalog in `store`, and serves the API and the nodes' heartbeats until
// the result is destroyed.
Result<std::unique_ptr<Server>> StartActive(const ServerOptions& options,
                                            std::unique_ptr<CatalogStore> store);

}  // namespace gorgeous::coordinator
