#pragma once

#include <cstddef>
#include <functional>
#include <string>

#include "coordinator/catalog/catalog.h"

// The writes that change collections and aliases, and the rules that those keep. Each function that
// takes the Catalog is one atomic write.
namespace gorgeous::coordinator {

// Over all collections. It keeps the report of a node that holds them all within one frame.
inline constexpr std::size_t kMaxClusterShards = 16384;
inline constexpr std::size_t kMaxAliases = 4096;

// Changes a copy of a collection's latest record. After an error the copy is thrown away.
using CollectionEdit = std::function<Status(Collection&)>;

Status CreateCollection(Catalog& catalog, const Collection& collection);

// Files a pending deletion for each replica that `change` removes. Refuses to add a replica to a
// node that has yet to delete an earlier one of that shard, since the order would hit the new one.
Status EditCollection(Catalog& catalog, const Collection& collection, const CollectionEdit& change);

// Gives the collection another router, which no job has learned. Refused while a job runs on it, or
// if its router or its number of shards has changed since `collection` was read. It takes two
// writes, so no other may come between them.
Status ReplaceRouter(Catalog& catalog, const Collection& collection, std::int64_t router_id,
                     std::shared_ptr<const Router> router);

// Refused while a job runs on the collection, or it has an alias.
Status DropCollection(Catalog& catalog, const std::string& name);

// Returns the collection that the alias stood for, or "" if it is new.
Result<std::string> SetAlias(Catalog& catalog, const std::string& alias,
                             const std::string& collection);
Status DropAlias(Catalog& catalog, const std::string& alias);

Status CheckUnaliased(const ClusterView& view, const std::string& collection);
// Refuses a collection that runs a job. The name "" stands for the jobs of the whole cluster.
Status CheckIdle(const ClusterView& view, const std::string& collection);

// CreateCollection and EditCollection as parts of a larger write.
Status AddCreation(const ClusterView& view, const Collection& collection, CatalogEdit& edit);
Status AddChange(const ClusterView& view, const Collection& old, const CollectionEdit& change,
                 CatalogEdit& edit);

}  // namespace gorgeous::coordinator
