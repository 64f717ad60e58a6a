#pragma once

#include <string>

#include "coordinator/membership/cluster.h"
#include "gen/gorgeous_types.h"

// Checks the settings that users give for a collection, and turns them into its record.
namespace gorgeous::coordinator {

// Refuses a name that is not spelled as the API demands. `what` is "a collection" or "an alias".
Status CheckName(const std::string& name, std::string_view what);

Sharding ShardingOf(const Collection& collection);
// The shards, replicas and partitioning that `config` sets, and for the rest those of `defaults`.
Result<Sharding> ShardingOf(const api::CollectionConfig& config, Sharding defaults);

// Checks the name and the settings, fills in the defaults, and places the shards on the live nodes.
// It does not change the catalog.
Result<Collection> NewCollection(const Cluster& cluster, const std::string& name,
                                 const api::CollectionConfig& config);

// Refuses a `config` that sets anything otherwise than `collection` has it.
Status CheckAgrees(const Collection& collection, const api::CollectionConfig& config);

}  // namespace gorgeous::coordinator
