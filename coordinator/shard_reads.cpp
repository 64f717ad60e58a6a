#include "coordinator/shard_reads.h"

#include "coordinator/partition.h"

namespace gorgeous::coordinator {

internal::ReadPointsRequest ReadsOf(const Collection& collection, std::vector<std::string> keys,
                                    std::span<const std::uint32_t> shards) {
  internal::ReadPointsRequest request;
  if (keys.empty()) return request;
  std::map<std::uint32_t, std::vector<std::string>> by_shard;
  if (collection.router) {
    request.keys = std::move(keys);
  } else {
    for (std::string& key : keys) by_shard[ShardOfKey(collection, key)].push_back(std::move(key));
  }
  for (const std::uint32_t shard : shards) {
    if (!collection.router && !by_shard.contains(shard)) continue;
    internal::ShardKeys& part = request.shards.emplace_back();
    part.version = VersionOf(collection, shard);
    part.__isset.keys = !collection.router;
    part.keys = std::move(by_shard[shard]);
  }
  return request;
}

std::int64_t ChooseReader(const Nodes& nodes, const Shard& shard,
                          const std::set<std::int64_t>& failed) {
  std::int64_t chosen = 0;
  for (const Copy& copy : shard.copies) {
    if (!copy.in_sync || failed.contains(copy.node_id)) continue;
    if (!nodes.IsSuspect(copy.node_id)) return copy.node_id;
    if (chosen == 0) chosen = copy.node_id;
  }
  return chosen;
}

bool AnotherMayAnswer(const Status& error, Clock::time_point deadline) {
  return error.code() != Code::kInvalidArgument && error.code() != Code::kLimitExceeded &&
         Clock::now() < deadline;
}

bool HasMoved(const Catalog& catalog, const Collection& seen) {
  const Result<CollectionPtr> now = catalog.Refresh(seen);
  return !now.ok() || (*now)->shards != seen.shards;
}

bool ShouldReadAgain(const Catalog& catalog, const Collection& seen, const Status& outcome) {
  return outcome.code() == Code::kUnavailable && HasMoved(catalog, seen);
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
