#include "coordinator/membership/cluster.h"

#include <algorithm>

namespace gorgeous::coordinator {

std::string Cluster::NameOf(std::int64_t node_id) const {
  return NodeName(node_id, catalog.view()->AddressOf(node_id));
}

Status Cluster::AttributeTo(std::int64_t node_id, std::span<const std::uint32_t> shards,
                            const Status& error) const {
  const std::string node = NameOf(node_id);
  if (shards.empty() || error.message().starts_with("shard ")) return error.In(node);
  const std::string others =
      shards.size() > 1 ? fmt::format(" and {} more", shards.size() - 1) : "";
  return error.In(fmt::format("shard {}{}, on {}", shards[0], others, node));
}

Status Cluster::CheckNoneStopped(const Collection& collection,
                                 std::span<const std::uint32_t> shards) const {
  for (const std::uint32_t shard : shards) {
    std::string why = stopped.Why(collection, shard);
    if (!why.empty()) return {Code::kUnavailable, std::move(why)};
  }
  return {};
}

bool Cluster::IsKnownEmpty(const Shard& shard) const {
  return shard.never_written && std::ranges::any_of(shard.replicas, [&](const Replica& replica) {
           return membership.HasVouched(replica.node_id);
         });
}

}  // namespace gorgeous::coordinator
