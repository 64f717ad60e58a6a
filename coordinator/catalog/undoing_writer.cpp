#include "coordinator/catalog/undoing_writer.h"

namespace gorgeous::coordinator {

Status UndoingWriter::Write(const db::Changes& changes) {
  RETURN_IF_ERROR(Undo());
  if (Status written = store_.Write(changes); !written.ok()) {
    for (const db::Change& change : changes) keys_to_undo_.insert(change.key);
    return written;
  }
  ApplyChanges(changes, records_);
  return {};
}

Status UndoingWriter::Undo() {
  if (keys_to_undo_.empty()) return {};
  db::Changes changes;
  for (const std::string& key : keys_to_undo_) {
    const auto known = records_.find(key);
    changes.push_back(known == records_.end() ? db::Change::Erase(key)
                                              : db::Change::Put(key, known->second));
  }
  RETURN_IF_ERROR(store_.Write(changes));
  keys_to_undo_.clear();
  return {};
}

}  // namespace gorgeous::coordinator
