#pragma once

#include <cstdint>
#include <string>

#include "common/db/database.h"
#include "coordinator/catalog/records.h"

namespace gorgeous::coordinator {

// The changes of one atomic write of the catalog. Of two changes to one record, the later wins.
class CatalogEdit {
 public:
  void PutCluster(const ClusterRecord& cluster);

  void PutCollection(const Collection& collection);
  // Also files the deletion of all its replicas.
  void EraseCollection(const Collection& collection);

  void PutAlias(const std::string& alias, const std::string& collection);
  void EraseAlias(const std::string& alias);

  void PutJob(const Job& job);
  void EraseJob(std::int64_t id);

  void PutNode(std::int64_t node_id, const NodeRecord& node);
  void EraseNode(std::int64_t node_id);

  // Replaces the record with this number, or erases it if `by_node` is empty.
  void PutDeletions(std::int64_t number, const DeletionsByNode& by_node);

  const db::Changes& changes() const { return changes_; }

 private:
  db::Changes changes_;
};

}  // namespace gorgeous::coordinator
