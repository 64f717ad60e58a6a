#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/db/database.h"
#include "coordinator/catalog/records.h"
#include "coordinator/runtime/environment.h"

namespace gorgeous::coordinator {

// The changes of one atomic write of the catalog. Of two changes to one record, the later wins.
class CatalogEdit {
 public:
  explicit CatalogEdit(Environment& environment) : environment_(environment) {}

  // The catalog sets the record's revision.
  void PutCluster(const ClusterRecord& cluster) { cluster_ = cluster; }
  void PutHistory(const History& history);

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

  // Files them in a new record.
  void AddDeletions(const DeletionsByNode& by_node);

  // For the times and the random numbers that records hold.
  Environment& environment() const { return environment_; }

  bool empty() const { return !cluster_ && changes_.empty(); }
  const std::optional<ClusterRecord>& cluster() const { return cluster_; }
  // Those to all other records.
  const db::Changes& changes() const { return changes_; }

 private:
  Environment& environment_;
  std::optional<ClusterRecord> cluster_;
  db::Changes changes_;
};

}  // namespace gorgeous::coordinator
