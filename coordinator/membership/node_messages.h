#pragma once

#include <cstdint>

#include "coordinator/catalog/records.h"
#include "gen/shard_types.h"

// The catalog's records in the form that messages give them.
namespace gorgeous::coordinator {

// Names the shard's current replicas on their nodes.
internal::ShardVersion VersionOf(const Collection& collection, std::uint32_t shard);

// The collection's settings, with every field set.
api::CollectionConfig ConfigOf(const Collection& collection);

internal::CatalogVersion ToWire(const CatalogVersion& version);
CatalogVersion FromWire(const internal::CatalogVersion& wire);

}  // namespace gorgeous::coordinator
