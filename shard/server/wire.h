#pragma once

#include "gen/shard_types.h"
#include "shard/store/store.h"

// Converts between the types of thrift/shard.thrift and those of the store.
namespace gorgeous::node {

Result<store::Schema> SchemaOf(const api::CollectionConfig& config);
store::ReplicaKey KeyOfReplica(std::int64_t collection, const internal::ShardVersion& version);
store::ReplicaRange RangeOf(const internal::ReplicaDeletion& order);

internal::Position ToWire(const store::Position& position);
store::Position FromWire(const internal::Position& position);

internal::CatalogVersion ToWire(const store::CatalogVersion& version);
store::CatalogVersion FromWire(const internal::CatalogVersion& version);

internal::MigrationIntents ToWire(store::MigrationIntents migration_intents);

internal::LogEntry ToWire(store::LogEntry entry);
Result<store::LogEntry> FromWire(internal::LogEntry entry, const Space& space);

// Appends the point to `rows`. It always adds a payload, even an empty one.
void AppendTo(internal::Rows& rows, store::Point point);

}  // namespace gorgeous::node
