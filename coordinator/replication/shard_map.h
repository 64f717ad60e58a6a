#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "coordinator/catalog/collection_edits.h"
#include "coordinator/membership/cluster.h"

namespace gorgeous::coordinator {

// Reads and changes the record that says where a collection's replicas are. That is the catalog's,
// or a job's own for replicas that it has built and not yet committed.
class ShardMap {
 public:
  virtual ~ShardMap() = default;

  virtual Result<CollectionPtr> Get() const = 0;
  virtual Task<Status> Edit(const CollectionEdit& edit) = 0;
  // A failed edit may have been stored all the same. This undoes it, and must succeed before
  // anything is appended, since a write relies on the record as Get has it.
  virtual Task<Status> Confirm() = 0;
  // As StoppedShards::Set.
  virtual void SetStopped(const Collection& collection, std::uint32_t shard,
                          const std::string& why) = 0;
};

// The collection's record in the catalog. It fails from the moment that the catalog is outdated,
// and for good once that has been recovered, since all that its user knows of the replicas is then
// void.
std::unique_ptr<ShardMap> ShardMapInCatalog(const Cluster& cluster, const Collection& collection);

}  // namespace gorgeous::coordinator
