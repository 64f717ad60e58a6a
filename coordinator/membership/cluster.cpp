#include "coordinator/membership/cluster.h"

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

}  // namespace gorgeous::coordinator
