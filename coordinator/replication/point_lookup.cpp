#include "coordinator/replication/point_lookup.h"

#include "coordinator/query/shard_reads.h"

namespace gorgeous::coordinator {

Task<Result<Finds>> LookUp(const Cluster& cluster, const CollectionPtr& collection,
                           internal::ReadPointsRequest& request, const CallLimits& limits) {
  const std::size_t vector_bytes = request.with_vectors ? collection->space.vector_bytes() : 0;
  CO_ASSIGN_OR_RETURN(auto replies, co_await ReadShards(cluster, collection, request, limits));
  Finds finds;
  for (internal::ReadPointsReply& reply : replies) {
    CO_RETURN_IF_ERROR(CheckShape(reply, vector_bytes));
    for (std::size_t i = 0; i < reply.shards.size(); ++i) {
      Found& found = finds[reply.rows.keys[i]];
      found.shards.push_back(reply.shards[i]);
      found.vector = reply.rows.vectors.substr(i * vector_bytes, vector_bytes);
      found.payload = std::move(reply.rows.payloads[i]);
    }
  }
  co_return finds;
}

}  // namespace gorgeous::coordinator
