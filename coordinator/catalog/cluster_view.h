#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "coordinator/catalog/records.h"

namespace gorgeous::coordinator {

// The whole catalog at one moment. A view never changes, so a reader needs no lock, and all that it
// reads from one view fits together. Each write of the catalog publishes a new one.
class ClusterView {
 public:
  class Builder;

  const ClusterRecord& cluster() const { return cluster_; }
  CatalogVersion version() const { return {cluster_.term, cluster_.revision}; }
  const History& history() const { return *history_; }
  Lineage LineageOf(const CatalogVersion& copy) const {
    return history_->LineageOf(copy, version());
  }

  // Finds a collection by its own name, and refuses an alias.
  Result<CollectionPtr> Find(const std::string& name) const;
  // Finds a collection by its name or an alias.
  Result<CollectionPtr> Resolve(const std::string& name) const;
  // Finds a collection that came from an earlier view. A new one of the same name does not count.
  Result<CollectionPtr> Refresh(const Collection& collection) const;
  // Null if there is none. It looks through all.
  CollectionPtr FindById(std::int64_t id) const;
  // Whether the catalog promises that each of the collection's points lies in exactly one shard,
  // and stays there until its record changes.
  bool IsAtRest(const Collection& collection) const;
  // Sorted by name.
  std::vector<CollectionPtr> Collections() const;
  const std::map<std::string, CollectionPtr>& collections() const { return *collections_; }

  // From an alias to its collection's name.
  const std::map<std::string, std::string>& aliases() const { return aliases_->targets; }
  // Sorted.
  std::vector<std::string> AliasesOf(const std::string& collection) const;

  Result<Job> FindJob(std::int64_t id) const;
  // By id, which is the order in which they started.
  const std::map<std::int64_t, Job>& jobs() const { return *jobs_; }
  // Whether a running job is building this generation of shards.
  bool IsBeingBuilt(std::int64_t generation) const;
  // Whether a running job is building replicas on the node.
  bool BuildsOn(std::int64_t node_id) const;

  const std::map<std::int64_t, NodeRecord>& nodes() const { return *nodes_; }
  // Empty for a node that is not in the cluster.
  const std::string& AddressOf(std::int64_t node_id) const;

  // By the number of their record. A job files the deletion of what it builds under that
  // generation's number, where it is held back until the job commits and withdraws it, or fails.
  using DeletionTable = std::map<std::int64_t, std::shared_ptr<const DeletionsByNode>>;
  const DeletionTable& deletions() const { return *deletions_; }
  // Whether the node has yet to delete that replica.
  bool AwaitsDeletion(std::int64_t node_id, std::int64_t collection_id, std::int64_t generation,
                      std::uint32_t shard) const;

 private:
  struct Aliases {
    std::map<std::string, std::string> targets;
    std::set<std::pair<std::string, std::string>> by_collection;  // A collection, then its alias.
  };

  // Views share each table until a write changes it.
  template <typename Table>
  using Shared = std::shared_ptr<const Table>;
  using CollectionTable = std::map<std::string, CollectionPtr>;
  using JobTable = std::map<std::int64_t, Job>;
  using NodeTable = std::map<std::int64_t, NodeRecord>;

  ClusterRecord cluster_;
  Shared<History> history_ = std::make_shared<History>();
  Shared<CollectionTable> collections_ = std::make_shared<CollectionTable>();
  Shared<Aliases> aliases_ = std::make_shared<Aliases>();
  Shared<JobTable> jobs_ = std::make_shared<JobTable>();
  Shared<NodeTable> nodes_ = std::make_shared<NodeTable>();
  Shared<DeletionTable> deletions_ = std::make_shared<DeletionTable>();
};

using ClusterViewPtr = std::shared_ptr<const ClusterView>;

class RouterStore;

// Makes the next view from the last one and the records that have changed. It takes them as they
// are stored, so that memory holds exactly what a restart would read.
class ClusterView::Builder {
 public:
  // `routers` has the router of every collection that is put.
  Builder(ClusterView base, const RouterStore& routers)
      : view_(std::move(base)), routers_(routers) {}

  Status Put(std::string_view key, std::string_view value);
  Status Erase(std::string_view key);

  ClusterViewPtr Finish() && { return std::make_shared<ClusterView>(std::move(view_)); }

 private:
  // Copies the table first, unless this builder already has.
  template <typename Table>
  Table& Edit(Shared<Table>& table);

  Status PutCollection(std::string_view name, std::string_view value);
  void EraseAlias(const std::string& alias);

  ClusterView view_;
  const RouterStore& routers_;
  std::set<const void*> own_tables_;
};

}  // namespace gorgeous::coordinator
