#include "coordinator/membership/node_messages.h"

#include "thrift/convert.h"

namespace gorgeous::coordinator {

internal::ShardVersion VersionOf(const Collection& collection, std::uint32_t shard) {
  internal::ShardVersion version;
  version.shard = static_cast<std::int32_t>(shard);
  version.generation = collection.shards[shard].generation;
  return version;
}

api::CollectionConfig ConfigOf(const Collection& collection) {
  api::CollectionConfig config = ToApi(collection.space);
  config.__set_id_type(ToApi(collection.id_type));
  config.__set_shards(static_cast<std::int32_t>(collection.shards.size()));
  config.__set_replicas(static_cast<std::int32_t>(collection.replicas));
  config.__set_partitioning(static_cast<api::Partitioning::type>(collection.partitioning));
  config.__set_memory(ToApi(collection.budget));
  return config;
}

internal::CatalogVersion ToWire(const CatalogVersion& version) {
  internal::CatalogVersion wire;
  wire.term = version.term;
  wire.revision = version.revision;
  return wire;
}

CatalogVersion FromWire(const internal::CatalogVersion& wire) { return {wire.term, wire.revision}; }

}  // namespace gorgeous::coordinator
