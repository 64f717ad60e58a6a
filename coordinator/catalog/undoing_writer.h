#pragma once

#include <set>
#include <string>

#include "coordinator/catalog/catalog_store.h"

namespace gorgeous::coordinator {

// Writes to a CatalogStore so that a failed write does not count. Such a write has an unknown
// outcome: a sync can fail after the data has reached the disk. So the writer remembers each
// record's last acknowledged value, and puts those back before it writes anything else.
// Not thread-safe.
class UndoingWriter {
 public:
  explicit UndoingWriter(CatalogStore& store) : store_(store) {}

  // For loading: notes the records that the store has.
  void SetStored(Records records) { records_ = std::move(records); }
  const Records& records() const { return records_; }

  Status Write(const db::Changes& changes);

  // The keys of a failed write that has not been undone yet.
  const std::set<std::string>& keys_to_undo() const { return keys_to_undo_; }
  Status Undo();

 private:
  CatalogStore& store_;
  Records records_;
  std::set<std::string> keys_to_undo_;
};

}  // namespace gorgeous::coordinator
