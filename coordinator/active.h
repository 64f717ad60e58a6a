#pragma once

#include <memory>

#include "common/process/data_folder.h"
#include "coordinator/catalog_store.h"
#include "coordinator/server.h"

namespace gorgeous::coordinator {

// Starts a new term on the catalog in `store`, and serves until the result is destroyed, which
// `folder` must outlive.
Result<std::unique_ptr<Server>> StartActive(const ServerOptions& options, const DataFolder& folder,
                                            std::unique_ptr<CatalogStore> store);

}  // namespace gorgeous::coordinator
