#include "shard/server/wire.h"

#include "thrift/convert.h"

namespace gorgeous::node {

Result<store::Schema> SchemaOf(const api::CollectionConfig& config) {
  store::Schema schema;
  ASSIGN_OR_RETURN(schema.space, SpaceOf(config));
  ASSIGN_OR_RETURN(schema.id_type, IdTypeOf(config));
  return schema;
}

store::ReplicaKey KeyOfReplica(std::int64_t collection, const internal::ShardVersion& version) {
  return {collection, static_cast<std::uint32_t>(version.shard), version.generation};
}

store::ReplicaRange RangeOf(const internal::ReplicaDeletion& order) {
  store::ReplicaRange range{.collection = order.collection_id};
  if (order.__isset.generation) range.generation = order.generation;
  if (order.__isset.shard) range.shard = order.shard;
  return range;
}

internal::Position ToWire(const store::Position& position) {
  internal::Position wire;
  wire.sequence = static_cast<std::int64_t>(position.sequence);
  wire.stamp = position.stamp;
  wire.epoch = position.epoch;
  return wire;
}

store::Position FromWire(const internal::Position& position) {
  return {static_cast<std::uint64_t>(position.sequence), position.stamp, position.epoch};
}

internal::CatalogVersion ToWire(const store::CatalogVersion& version) {
  internal::CatalogVersion wire;
  wire.term = version.term;
  wire.revision = version.revision;
  return wire;
}

store::CatalogVersion FromWire(const internal::CatalogVersion& version) {
  return {version.term, version.revision};
}

internal::MigrationIntents ToWire(store::MigrationIntents migration_intents) {
  internal::MigrationIntents wire;
  wire.number = migration_intents.number;
  wire.keys = std::move(migration_intents.keys);
  return wire;
}

// Upserts come before deletions in the log too, so the indexes in `migrated` are the same in both
// forms.
internal::LogEntry ToWire(store::LogEntry entry) {
  internal::LogEntry wire;
  wire.previous = ToWire(entry.previous);
  wire.stamp = entry.stamp;
  wire.epoch = entry.epoch;
  for (auto& [point, operation] : entry.mutations) {
    if (operation == store::Operation::kDelete) {
      wire.removals.push_back(std::move(point.key));
    } else {
      AppendTo(wire.upserts, std::move(point));
    }
  }
  wire.migration_number = entry.migration_number;
  wire.migrated.assign(entry.migrated.begin(), entry.migrated.end());
  return wire;
}

Result<store::LogEntry> FromWire(internal::LogEntry entry, const Space& space) {
  internal::Rows& rows = entry.upserts;
  const std::size_t vector_bytes = space.vector_bytes();
  if (rows.vectors.size() != rows.keys.size() * vector_bytes ||
      (!rows.payloads.empty() && rows.payloads.size() != rows.keys.size())) {
    return Status(Code::kInvalidArgument, "the keys, vectors and payloads differ in number");
  }
  store::LogEntry taken{.previous = FromWire(entry.previous),
                        .stamp = entry.stamp,
                        .migration_number = entry.migration_number,
                        .migrated = {entry.migrated.begin(), entry.migrated.end()},
                        .epoch = entry.epoch};
  taken.mutations.reserve(rows.keys.size() + entry.removals.size());
  for (std::size_t i = 0; i < rows.keys.size(); ++i) {
    taken.mutations.push_back(
        {{std::move(rows.keys[i]), rows.vectors.substr(i * vector_bytes, vector_bytes),
          rows.payloads.empty() ? std::string() : std::move(rows.payloads[i])}});
  }
  for (std::string& key : entry.removals)
    taken.mutations.push_back(store::Mutation::Deletion(std::move(key)));
  return taken;
}

void AppendTo(internal::Rows& rows, store::Point point) {
  rows.keys.push_back(std::move(point.key));
  rows.vectors += point.vector;
  rows.payloads.push_back(std::move(point.payload));
}

}  // namespace gorgeous::node
