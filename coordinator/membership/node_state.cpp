#include "coordinator/membership/node_state.h"

#include <algorithm>
#include <tuple>

#include "common/process/random_id.h"
#include "common/rpc/quote.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

bool HasJoined(const NodeStates& nodes, std::int64_t node_id) {
  const auto found = nodes.find(node_id);
  return found != nodes.end() && found->second.joined;
}

bool IsLive(const NodeStates& nodes, std::int64_t node_id) {
  const auto found = nodes.find(node_id);
  return found != nodes.end() && found->second.live;
}

bool HasLiveReplica(const Shard& shard, const NodeStates& nodes) {
  return std::ranges::any_of(shard.replicas, [&](const Replica& replica) {
    return replica.in_sync && IsLive(nodes, replica.node_id);
  });
}

std::vector<std::int64_t> PlaceableNodes(const NodeStates& nodes) {
  std::vector<std::int64_t> placeable;
  for (const auto& [id, node] : nodes) {
    if (node.live && !node.drained) placeable.push_back(id);
  }
  return placeable;
}

Result<std::int64_t> FindNode(const NodeStates& nodes, const std::string& name) {
  std::vector<std::int64_t> found;
  for (const auto& [id, node] : nodes) {
    if (node.address == name && node.live) return id;  // Dead ones may have had it too.
    if (node.address == name || (!name.empty() && FormatId(id).starts_with(name)))
      found.push_back(id);
  }
  if (found.size() == 1) return found[0];
  if (found.empty()) {
    return Error(Code::kNotFound, "this cluster has no node {}: its status lists them",
                 rpc::Quote(name));
  }
  return Error(Code::kInvalidArgument, "{} fits {} nodes: give a whole id", rpc::Quote(name),
               found.size());
}

const internal::ReplicaReport* FindReport(const NodeStates& nodes, std::int64_t node_id,
                                          const Collection& collection, std::uint32_t shard) {
  const auto node = nodes.find(node_id);
  if (node == nodes.end() || !node->second.report) return nullptr;
  const auto place = [](const internal::ReplicaReport& replica) {
    return std::tuple(replica.collection_id, replica.shard, replica.generation);
  };
  const std::tuple wanted(collection.id, static_cast<std::int32_t>(shard),
                          collection.shards[shard].generation);
  const std::vector<internal::ReplicaReport>& replicas = node->second.report->replicas;
  const auto found = std::ranges::lower_bound(replicas, wanted, {}, place);
  return found != replicas.end() && place(*found) == wanted ? &*found : nullptr;
}

std::string DamageOf(const internal::ReplicaReport* report) {
  if (report == nullptr) return "";
  return report->__isset.problem ? report->problem : report->damage;
}

std::string NodeName(std::int64_t node_id, const std::string& address) {
  return fmt::format("node {} at {}", FormatId(node_id), address);
}

std::uint64_t ReportedPoints(const Collection& collection, std::int32_t shard,
                             const NodeStates& nodes) {
  const Shard& record = collection.shards[shard];
  std::uint64_t points = record.points;
  for (const std::int64_t node_id : record.InSync()) {
    const internal::ReplicaReport* report = FindReport(nodes, node_id, collection, shard);
    if (report == nullptr || report->__isset.problem) continue;
    points = report->points;
    if (IsLive(nodes, node_id)) break;
  }
  return points;
}

std::uint64_t ReportedPoints(const Collection& collection, const NodeStates& nodes) {
  std::uint64_t points = 0;
  for (std::int32_t i = 0; i < std::ssize(collection.shards); ++i) {
    points += ReportedPoints(collection, i, nodes);
  }
  return points;
}

}  // namespace gorgeous::coordinator
