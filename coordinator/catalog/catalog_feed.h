#pragma once

#include <deque>
#include <string>
#include <vector>

#include "common/base/mutex.h"
#include "coordinator/catalog/catalog_store.h"
#include "coordinator/catalog/history.h"
#include "coordinator/catalog/router_store.h"

namespace gorgeous::coordinator {

// What brings a copy of the catalog to `version`.
struct CatalogUpdate {
  CatalogVersion version;
  bool whole = false;  // Whether `records` are all that there are, and not only the changed ones.
  Records records;
  std::vector<std::string> erased;
  RouterPieces pieces;  // Only in a whole one.
};

// The catalog's records and its latest changes, from which the nodes' copies are kept up to date.
// Thread-safe; it never waits for the store.
class CatalogFeed {
 public:
  // Publishes a write, after which the catalog has `records` and `pieces`.
  void Add(const CatalogVersion& version, const db::Changes& changes, const Records& records,
           RouterPieces pieces);

  CatalogUpdate Since(const CatalogVersion& copy) const;

 private:
  mutable Mutex mutex_;
  CatalogVersion version_ GUARDED_BY(mutex_);
  Records records_ GUARDED_BY(mutex_);
  RouterPieces pieces_ GUARDED_BY(mutex_);
  // For each of the last writes, oldest first: the revision before it, and the keys that it
  // changed.
  std::deque<std::pair<std::int64_t, std::vector<std::string>>> writes_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
