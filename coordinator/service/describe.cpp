#include "coordinator/service/describe.h"

#include <algorithm>
#include <set>

#include "common/base/version.h"
#include "common/process/random_id.h"
#include "coordinator/membership/node_messages.h"
#include "coordinator/placement/replica_placement.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

api::ReplicaInfo DescribeReplica(const Collection& collection, std::int32_t shard,
                                 const Replica& replica, const NodeStates& nodes) {
  const auto known = nodes.find(replica.node_id);
  const internal::ReplicaReport* report = FindReport(nodes, replica.node_id, collection, shard);
  api::ReplicaInfo info;
  info.node_id = FormatId(replica.node_id);
  if (known != nodes.end()) info.node_address = known->second.address;
  info.in_sync = replica.in_sync;
  if (replica.replaces != 0) info.__set_replaces_node_id(FormatId(replica.replaces));
  if (report != nullptr && !report->__isset.problem) {
    info.disk_bytes = report->disk_bytes;
    info.__set_memory(report->memory);
    info.segments = report->segments;
    info.buffered_points = report->buffered_points;
    info.dead_rows = report->dead_rows;
    info.merging = report->merging;
    if (report->__isset.damage) info.__set_damage(report->damage);
  }
  if (!IsLive(nodes, replica.node_id)) {
    info.__set_problem("its node is not live");
  } else if (report != nullptr && report->__isset.problem) {
    info.__set_problem(report->problem);
  } else if (!replica.in_sync) {
    info.__set_problem("it is catching up");
  } else if (report == nullptr && !collection.shards[shard].never_written) {
    const internal::NodeReport& node = *known->second.report;
    // Without a build, its first write may only have come after the node's last report.
    if (node.__isset.loss || collection.shards[shard].generation != 0) {
      info.__set_problem("its node does not hold it" + (node.loss.empty() ? "" : ": " + node.loss));
    }
  }
  info.serving = !info.__isset.problem;
  return info;
}

api::NodeInfo DescribeNode(const NodeState& node, const std::set<std::int64_t>& collection_ids) {
  api::NodeInfo info;
  info.node_id = FormatId(node.id);
  info.address = node.address;
  info.live = node.live;
  info.drained = node.drained;
  if (!node.incompatibility.empty())
    info.warnings.push_back("it cannot join: " + node.incompatibility);
  if (!node.report) return info;
  info.read_method = node.report->read_method;
  info.direct_io = node.report->direct_io;
  info.warnings.insert(info.warnings.end(), node.report->warnings.begin(),
                       node.report->warnings.end());
  if (node.report->__isset.loss) info.warnings.push_back(node.report->loss);
  info.version = node.report->version;
  std::size_t unknown = 0;
  std::size_t damaged = 0;
  for (const internal::ReplicaReport& replica : node.report->replicas) {
    info.memory_bytes += replica.memory.used_bytes;
    info.disk_bytes += replica.disk_bytes;
    unknown += collection_ids.contains(replica.collection_id) ? 0 : 1;
    damaged += DamageOf(&replica).empty() ? 0 : 1;
  }
  if (unknown > 0) {
    info.warnings.push_back(fmt::format("replicas that belong to no collection: {}", unknown));
  }
  if (damaged > 0) {
    info.warnings.push_back(
        fmt::format("damaged replicas: {}; describe their collections to see why", damaged));
  }
  return info;
}

}  // namespace

api::CollectionInfo Summarize(const Collection& collection, const ClusterView& view,
                              const NodeStates& nodes) {
  api::CollectionInfo info;
  info.name = collection.name;
  info.collection_id = collection.id;
  info.config = ConfigOf(collection);
  std::int64_t largest = 0;
  for (std::int32_t i = 0; i < std::ssize(collection.shards); ++i) {
    const auto points = static_cast<std::int64_t>(ReportedPoints(collection, i, nodes));
    info.points += points;
    largest = std::max(largest, points);
  }
  info.imbalance = largest == 0 ? 1
                                : static_cast<double>(largest * std::ssize(collection.shards)) /
                                      static_cast<double>(info.points);
  if (collection.router) info.centroids = static_cast<std::int32_t>(collection.router->centroids());
  info.aliases = view.AliasesOf(collection.name);
  return info;
}

api::CollectionInfo Describe(const Collection& collection, const ClusterView& view,
                             const NodeStates& nodes) {
  api::CollectionInfo info = Summarize(collection, view, nodes);
  for (std::int32_t i = 0; i < std::ssize(collection.shards); ++i) {
    api::ShardInfo& shard = info.shards.emplace_back();
    shard.shard = i;
    shard.points = static_cast<std::int64_t>(ReportedPoints(collection, i, nodes));
    for (const Replica& replica : collection.shards[i].replicas) {
      shard.replicas.push_back(DescribeReplica(collection, i, replica, nodes));
    }
  }
  return info;
}

api::ClusterStatusReply DescribeCluster(const Catalog& catalog, const NodeStates& nodes) {
  api::ClusterStatusReply status;
  const ClusterViewPtr view = catalog.view();
  status.cluster_id = FormatId(view->cluster().id);
  status.feature_level = view->cluster().feature_level;
  status.version = Version();
  const CatalogStore::Info store = catalog.store_info();
  status.catalog = store.kind;
  if (const Status error = catalog.write_error(); !error.ok()) status.warnings = {error.message()};
  if (store.feature_level < view->cluster().feature_level) {
    status.warnings.push_back(fmt::format(
        "a standby supports only feature level {}, and so could not take over: upgrade it",
        store.feature_level));
  }
  for (const auto& [address, active] : store.coordinators) {
    status.coordinators.emplace_back().address = address;
    status.coordinators.back().active = active;
  }
  const std::vector<CollectionPtr> collections = view->Collections();
  status.collections = static_cast<std::int32_t>(collections.size());
  std::set<std::int64_t> collection_ids;
  for (const CollectionPtr& collection : collections) {
    collection_ids.insert(collection->id);
    for (std::int32_t i = 0; i < std::ssize(collection->shards); ++i) {
      const auto serving =
          std::ranges::count_if(collection->shards[i].replicas, [&](const Replica& replica) {
            return DescribeReplica(*collection, i, replica, nodes).serving;
          });
      status.unavailable_shards += serving == 0 ? 1 : 0;
      status.degraded_shards += serving > 0 && serving < collection->replicas ? 1 : 0;
    }
  }
  std::map<std::int64_t, std::size_t> placed = CountReplicasByNode(collections);
  for (const auto& [id, node] : nodes) {
    status.nodes.push_back(DescribeNode(node, collection_ids));
    status.nodes.back().replicas = static_cast<std::int32_t>(placed[id]);
  }
  status.running_jobs = static_cast<std::int32_t>(std::ranges::count_if(
      view->jobs(), [](const auto& entry) { return entry.second.running(); }));
  return status;
}

}  // namespace gorgeous::coordinator
