#include "coordinator/service/describe.h"

#include <algorithm>
#include <set>

#include "common/base/version.h"
#include "common/process/random_id.h"
#include "coordinator/jobs/shuffle.h"
#include "coordinator/membership/node_messages.h"
#include "coordinator/placement/replica_placement.h"
#include "coordinator/service/components.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kMaxWarningsOfKind = 8;

// Empty unless the shard needs an operator: it is stopped, or only a replica that lacks writes is
// left.
std::string WhyUnserved(const Collection& collection, std::uint32_t shard, const NodeStates& nodes,
                        const StoppedShards& stopped) {
  const Shard& record = collection.shards[shard];
  if (HasLiveReplica(record, nodes)) return stopped.Why(collection, shard);
  for (const Replica& replica : record.replicas) {
    if (!IsLive(nodes, replica.node_id)) continue;
    return fmt::format(
        "shard {0} waits for node {1}, which has writes that the live replicas lack. If that is "
        "lost for "
        "good, give them up with `gorgeous promote {2} --shard {0} --node {3}`",
        shard, FormatId(record.InSync()[0]), collection.name, FormatId(replica.node_id));
  }
  return "";
}

api::ReplicaInfo DescribeReplica(const Collection& collection, std::int32_t shard,
                                 const Replica& replica, const NodeStates& nodes,
                                 const StoppedShards& stopped) {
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
  } else if (const std::string why = WhyUnserved(collection, shard, nodes, stopped); !why.empty()) {
    info.__set_problem(why);
  } else if (!replica.in_sync) {
    info.__set_problem("it is catching up");
  } else if (report != nullptr && !report->active && !known->second.has_been_ready &&
             !collection.shards[shard].never_written) {
    info.__set_problem("it is being verified");
  } else if (report == nullptr && !collection.shards[shard].never_written) {
    const internal::NodeReport& node = *known->second.report;
    if (node.__isset.loss || !known->second.has_been_ready) {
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
  if (!node.rival_address.empty()) {
    info.warnings.push_back(
        fmt::format("a second process, at {}, claims to be this node and is refused: stop the one "
                    "that runs on a copy of the data folder",
                    node.rival_address));
  }
  if (!node.report) return info;
  info.read_method = node.report->read_method;
  info.direct_io = node.report->direct_io;
  info.warnings.insert(info.warnings.end(), node.report->warnings.begin(),
                       node.report->warnings.end());
  if (node.report->__isset.loss) info.warnings.push_back(node.report->loss);
  info.version = node.report->version;
  info.disk_bytes = node.report->disk_bytes;
  if (node.report->__isset.disk_free_bytes)
    info.__set_disk_free_bytes(node.report->disk_free_bytes);
  std::size_t unknown = 0;
  std::size_t damaged = 0;
  for (const internal::ReplicaReport& replica : node.report->replicas) {
    info.memory_bytes += replica.memory.used_bytes;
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

// Adds what an operator could do for the collection's searches.
void AddAdvice(const Components& parts, const Collection& collection,
               const api::CollectionInfo& info, std::vector<std::string>& advice) {
  // The largest shard sets the latency, and is the first to outgrow its node.
  constexpr double kMostImbalance = 1.5;
  constexpr std::int64_t kLeastPointsPerShard = 256;
  if (const auto measured = parts.recall.Of(collection); measured && measured->IsUnderTarget()) {
    advice.push_back(
        fmt::format("collection '{0}': its measured recall is {1:.3f}, under the target of "
                    "{2:.3f}. If that lasts, "
                    "try `gorgeous rebuild {0}` with --sample-queries or more --memory",
                    collection.name, measured->recall, measured->target));
  }
  if (collection.partitioning != Partitioning::kSimilarity || collection.shards.size() < 2) return;
  if (collection.placed_by_id()) {
    if (info.points <= static_cast<std::int64_t>(RouterUpkeep::kMaxPointsToRelocate) ||
        !WantsRouter(collection, info.points))
      return;
    advice.push_back(fmt::format(
        "collection '{0}': its points are placed by their ids, so every search asks every shard. "
        "`gorgeous reshard {0}` would place them by similarity",
        collection.name));
  } else if (info.imbalance > kMostImbalance &&
             info.points >= kLeastPointsPerShard * std::ssize(collection.shards)) {
    advice.push_back(
        fmt::format("collection '{0}': its shards have grown uneven, and the largest has {1:.1f} "
                    "times the mean. "
                    "`gorgeous reshard {0}` would even them out",
                    collection.name, info.imbalance));
  }
}

}  // namespace

api::CollectionInfo Summarize(const Components& parts, const Collection& collection,
                              const ClusterView& view, const NodeStates& nodes) {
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
  if (const std::optional<MeasuredRecall> measured = parts.recall.Of(collection)) {
    info.__set_measured_recall(measured->recall);
    info.__set_target_recall(measured->target);
  }
  info.aliases = view.AliasesOf(collection.name);
  return info;
}

api::CollectionInfo Describe(const Components& parts, const Collection& collection,
                             const ClusterView& view, const NodeStates& nodes) {
  api::CollectionInfo info = Summarize(parts, collection, view, nodes);
  for (std::int32_t i = 0; i < std::ssize(collection.shards); ++i) {
    api::ShardInfo& shard = info.shards.emplace_back();
    shard.shard = i;
    shard.points = static_cast<std::int64_t>(ReportedPoints(collection, i, nodes));
    for (const Replica& replica : collection.shards[i].replicas) {
      shard.replicas.push_back(DescribeReplica(collection, i, replica, nodes, parts.stopped));
    }
  }
  return info;
}

api::ClusterStatusReply DescribeCluster(const Components& parts, const NodeStates& nodes) {
  const Catalog& catalog = *parts.catalog;
  api::ClusterStatusReply status;
  const ClusterViewPtr view = catalog.view();
  status.cluster_id = FormatId(view->cluster().id);
  status.feature_level = view->cluster().feature_level;
  status.version = Version();
  const CatalogStore::Info store = catalog.store_info();
  status.catalog = store.kind;
  if (const Status error = catalog.write_error(); !error.ok()) status.warnings = {error.message()};
  if (const Status refusal = parts.CheckCatalogServes(); !refusal.ok()) {
    status.catalog_outdated = true;
    status.warnings.push_back(refusal.message());
  } else if (const Status waiting = parts.membership.CheckCatalogIsConfirmed(*view);
             !waiting.ok()) {
    status.warnings.push_back(waiting.message());
  }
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
  std::size_t stopped = 0;
  for (const CollectionPtr& collection : collections) {
    collection_ids.insert(collection->id);
    for (std::int32_t i = 0; i < std::ssize(collection->shards); ++i) {
      const auto serving =
          std::ranges::count_if(collection->shards[i].replicas, [&](const Replica& replica) {
            return DescribeReplica(*collection, i, replica, nodes, parts.stopped).serving;
          });
      const std::string why = serving == 0 ? WhyUnserved(*collection, i, nodes, parts.stopped) : "";
      if (!why.empty() && ++stopped <= kMaxWarningsOfKind) {
        status.warnings.push_back(fmt::format("collection '{}': {}", collection->name, why));
      }
      status.unavailable_shards += serving == 0 ? 1 : 0;
      status.degraded_shards += serving > 0 && serving < collection->replicas ? 1 : 0;
    }
  }
  if (stopped > kMaxWarningsOfKind) {
    status.warnings.push_back(
        fmt::format("{} more shards need an operator: describe their collections",
                    stopped - kMaxWarningsOfKind));
  }
  std::vector<std::string> advice;
  for (const CollectionPtr& collection : collections)
    AddAdvice(parts, *collection, Summarize(parts, *collection, *view, nodes), advice);
  if (const std::size_t count = advice.size(); count > kMaxWarningsOfKind) {
    advice.resize(kMaxWarningsOfKind);
    advice.push_back(
        fmt::format("{} more warnings of low recall or uneven shards: describe the collections",
                    count - kMaxWarningsOfKind));
  }
  status.warnings.insert(status.warnings.end(), advice.begin(), advice.end());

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
