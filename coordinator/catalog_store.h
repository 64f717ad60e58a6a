#pragma once

#include <memory>
#include <string>

#include "common/db/database.h"

namespace gorgeous::coordinator {

// Where the catalog's records are kept. Called from one thread at a time.
class CatalogStore {
 public:
  virtual ~CatalogStore() = default;

  virtual Status Load(const db::Visitor& visit) = 0;

  // Applies puts and erasures atomically and durably. After a failure they may have applied.
  virtual Status Write(const db::Changes& changes) = 0;
};

// In RocksDB, in `directory`.
Result<std::unique_ptr<CatalogStore>> OpenLocalCatalogStore(const std::string& directory);

}  // namespace gorgeous::coordinator
