#include "coordinator/describe.h"

#include <algorithm>
#include <set>

#include "common/base/version.h"
#include "common/process/random_id.h"
#include "coordinator/config.h"
#include "coordinator/placement.h"
#include "coordinator/router/router.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

api::ReplicaInfo DescribeReplica(const Collection& collection, std::int32_t shard, const Copy& copy,
                                 const NodeStates& nodes) {
  const auto known = nodes.find(copy.node_id);
  const internal::ReplicaReport* report = FindReport(nodes, copy.node_id, collection, shard);
  api::ReplicaInfo info;
  info.node_id = FormatId(copy.node_id);
  if (known != nodes.end()) info.node_address = known->second.address;
  info.in_sync = copy.in_sync;
  if (copy.replaces != 0) info.__set_replaces_node_id(FormatId(copy.replaces));
  if (report != nullptr && !report->__isset.problem) {
    info.disk_bytes = report->disk_bytes;
    info.__set_memory(report->memory);
    info.segments = report->segments;
    info.buffered_points = report->buffered_points;
    info.dead_rows = report->dead_rows;
    info.merging = report->merging;
    if (report->__isset.damage) info.__set_damage(report->damage);
  }
  if (!IsLive(nodes, copy.node_id)) {
    info.__set_problem("its node is not live");
  } else if (report != nullptr && report->__isset.problem) {
    info.__set_problem(report->problem);
  } else if (!copy.in_sync) {
    info.__set_problem("it is catching up");
  } else if (report == nullptr && !collection.shards[shard].blank) {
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
  if (!node.report) return info;
  info.read_method = node.report->read_method;
  info.direct_io = node.report->direct_io;
  info.warnings = node.report->warnings;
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

api::CollectionInfo Summarize(const Collection& collection, const Catalog& catalog,
                              const NodeStates& nodes) {
  api::CollectionInfo info;
  info.name = collection.name;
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
  info.aliases = catalog.AliasesOf(collection.name);
  return info;
}

api::CollectionInfo Describe(const Collection& collection, const Catalog& catalog,
                             const NodeStates& nodes) {
  api::CollectionInfo info = Summarize(collection, catalog, nodes);
  for (std::int32_t i = 0; i < std::ssize(collection.shards); ++i) {
    api::ShardInfo& shard = info.shards.emplace_back();
    shard.shard = i;
    shard.points = static_cast<std::int64_t>(ReportedPoints(collection, i, nodes));
    for (const Copy& copy : collection.shards[i].copies) {
      shard.replicas.push_back(DescribeReplica(collection, i, copy, nodes));
    }
  }
  return info;
}

api::Job Describe(const Job& job) {
  api::Job info;
  info.id = job.id;
  info.kind = static_cast<api::JobKind::type>(job.kind);
  info.collection = job.collection;
  info.state = static_cast<api::JobState::type>(job.state);
  info.step = job.step;
  info.progress = job.state == JobState::kSucceeded ? 1 : job.progress;
  info.rows = static_cast<std::int64_t>(job.rows);
  info.started_at_ms = job.started_at_ms;
  if (job.state != JobState::kRunning) info.__set_ended_at_ms(job.ended_at_ms);
  if (!job.error.ok()) {
    info.__set_error_code(ToApi(job.error.code()));
    info.__set_error_message(job.error.message());
  }
  return info;
}

api::ClusterStatusReply DescribeCluster(const Catalog& catalog, const NodeStates& nodes) {
  api::ClusterStatusReply status;
  status.cluster_id = FormatId(catalog.cluster_id());
  status.version = Version();
  const CatalogStore::Home home = catalog.home();
  status.catalog = home.kind;
  if (const Status error = catalog.write_error(); !error.ok()) status.warnings = {error.message()};
  for (const auto& [address, active] : home.coordinators) {
    status.coordinators.emplace_back().address = address;
    status.coordinators.back().active = active;
  }
  const std::vector<CollectionPtr> collections = catalog.Collections();
  status.collections = static_cast<std::int32_t>(collections.size());
  std::set<std::int64_t> collection_ids;
  for (const CollectionPtr& collection : collections) {
    collection_ids.insert(collection->id);
    for (std::int32_t i = 0; i < std::ssize(collection->shards); ++i) {
      const auto serving = std::ranges::count_if(
          collection->shards[i].copies,
          [&](const Copy& copy) { return DescribeReplica(*collection, i, copy, nodes).serving; });
      status.unavailable_shards += serving == 0 ? 1 : 0;
      status.degraded_shards += serving > 0 && serving < collection->replicas ? 1 : 0;
    }
  }
  std::map<std::int64_t, std::size_t> placed = CountCopiesByNode(collections);
  for (const auto& [id, node] : nodes) {
    status.nodes.push_back(DescribeNode(node, collection_ids));
    status.nodes.back().replicas = static_cast<std::int32_t>(placed[id]);
  }
  status.running_jobs = static_cast<std::int32_t>(
      std::ranges::count(catalog.Jobs(), JobState::kRunning, &Job::state));
  return status;
}

}  // namespace gorgeous::coordinator
