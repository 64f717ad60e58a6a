#include "coordinator/query/shard_reads.h"

#include "coordinator/placement/partitioner.h"

namespace gorgeous::coordinator {

internal::ReadPointsRequest ReadsOf(const Collection& collection, std::vector<std::string> keys,
                                    std::span<const std::uint32_t> shards) {
  internal::ReadPointsRequest request;
  if (keys.empty()) return request;
  const std::unique_ptr<const Partitioner> partitioner = Partitioner::Of(collection);
  // Either every key has a known shard, and goes there alone, or all keys go to all shards.
  std::map<std::uint32_t, std::vector<std::string>> by_shard;
  for (std::string& key : keys) {
    const std::optional<std::uint32_t> shard = partitioner->ShardOfKey(key);
    (shard ? by_shard[*shard] : request.keys).push_back(std::move(key));
  }
  for (const std::uint32_t shard : shards) {
    if (request.keys.empty() && !by_shard.contains(shard)) continue;
    internal::ShardKeys& part = request.shards.emplace_back();
    part.version = VersionOf(collection, shard);
    part.__isset.keys = request.keys.empty();
    part.keys = std::move(by_shard[shard]);
  }
  return request;
}

std::int64_t ChooseReader(const Membership& membership, const Shard& shard,
                          const std::set<std::int64_t>& failed) {
  std::int64_t chosen = 0;
  for (const Replica& replica : shard.replicas) {
    if (!replica.in_sync || failed.contains(replica.node_id)) continue;
    if (!membership.IsSuspect(replica.node_id)) return replica.node_id;
    if (chosen == 0) chosen = replica.node_id;
  }
  return chosen;
}

bool AnotherMayAnswer(const Cluster& cluster, const Status& error, const CallLimits& limits) {
  return error.code() != Code::kInvalidArgument && error.code() != Code::kLimitExceeded &&
         cluster.runtime.Now() < limits.deadline && !limits.cancellation.cancelled();
}

bool ShardsChanged(const Catalog& catalog, const Collection& seen) {
  const Result<CollectionPtr> now = catalog.view()->Refresh(seen);
  return !now.ok() ||
         !std::ranges::equal((*now)->shards, seen.shards, [](const Shard& a, const Shard& b) {
           return a.generation == b.generation && a.replicas == b.replicas;
         });
}

bool ShouldReadAgain(const Catalog& catalog, const Collection& seen, const Status& outcome) {
  return outcome.code() == Code::kUnavailable && ShardsChanged(catalog, seen);
}

Status CheckShape(const internal::ReadPointsReply& reply, std::size_t vector_bytes) {
  const std::size_t count = reply.rows.keys.size();
  if (reply.rows.payloads.size() == count && reply.shards.size() == count &&
      reply.rows.vectors.size() == count * vector_bytes) {
    return {};
  }
  return {Code::kInternal, "bad reply: its points are malformed"};
}

}  // namespace gorgeous::coordinator
