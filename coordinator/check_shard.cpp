#include "coordinator/check_shard.h"

#include "coordinator/checks.h"
#include "coordinator/config.h"
#include "coordinator/node_calls.h"
#include "coordinator/nodes.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// Whether the node was held to a view that a job or a drop has since replaced.
bool HasChanged(const Catalog& catalog, const Collection& checked, std::int32_t shard) {
  const Result<CollectionPtr> now = catalog.Find(checked.name);
  return !now.ok() || (*now)->id != checked.id ||
         (*now)->shards[shard].generation != checked.shards[shard].generation;
}

Result<api::CheckShardReply> Findings(const Catalog& catalog, const Collection& collection,
                                      std::int32_t shard, Result<api::CheckShardReply> reply) {
  if (reply.ok() && reply->problems.empty()) return reply;
  if (HasChanged(catalog, collection, shard)) {
    return Error(Code::kUnavailable, "shard {} of '{}' changed during its check: try again", shard,
                 collection.name);
  }
  if (reply.ok()) return reply;
  const std::int64_t node_id = collection.shards[shard].node_id;
  const Status error = reply.status().In(NodeName(node_id, catalog.AddressOf(node_id)));
  if (error.code() == Code::kOverloaded) return error;
  api::CheckShardReply unchecked;
  unchecked.problems.push_back("it cannot be checked: " + error.message());
  return unchecked;
}

}  // namespace

Status CheckShard(const Catalog& catalog, rpc::Caller& caller,
                  const api::CheckShardRequest& request, const rpc::Call& call) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog.Resolve(request.collection));
  RETURN_IF_ERROR(CheckHasShard(*collection, request.shard));
  const std::chrono::milliseconds timeout(request.__isset.timeout_ms ? request.timeout_ms
                                                                     : kDefaultCheckTimeoutMs);
  RETURN_IF_ERROR(CheckRange("timeout_ms", timeout.count(), kMaxCheckTimeoutMs));
  internal::CheckReplicaRequest check;
  check.node_id = collection->shards[request.shard].node_id;
  check.collection_id = collection->id;
  check.config = ConfigOf(*collection);
  check.version = VersionOf(*collection, request.shard);
  caller.Call<api::CheckShardReply>(
      catalog.AddressOf(check.node_id), "checkReplica", check, rpc::Clock::now() + timeout,
      [&catalog, collection, shard = request.shard, call](Result<api::CheckShardReply> reply) {
        call.Finish(Findings(catalog, *collection, shard, std::move(reply)));
      });
  return {};
}

}  // namespace gorgeous::coordinator
