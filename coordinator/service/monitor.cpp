#include "coordinator/service/monitor.h"

#include <algorithm>

#include "coordinator/service/components.h"
#include "coordinator/service/describe.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// The overview is made on an event loop every few seconds, so it describes only this many shards.
constexpr std::size_t kMaxOverviewShards = kMaxShards;

std::ptrdiff_t CountLive(const api::ClusterStatusReply& status) {
  return std::ranges::count(status.nodes, true, &api::NodeInfo::live);
}

}  // namespace

Status CheckReadiness(const Components& parts) {
  const api::ClusterStatusReply status = DescribeCluster(parts, parts.membership.States());
  if (status.catalog_outdated) return {Code::kUnavailable, "the catalog is outdated or lost"};
  if (CountLive(status) == 0) return {Code::kUnavailable, "no node is live"};
  if (status.unavailable_shards > 0) return {Code::kUnavailable, "some shards are unavailable"};
  return {};
}

Status CheckServes(const Components& parts) {
  if (parts.CheckCatalogServes().ok() && !parts.catalog->view()->cluster().awaits_nodes) return {};
  return {Code::kUnavailable, "the catalog is outdated, lost or not yet confirmed"};
}

void SampleGauges(const Components& parts, Metrics& metrics) {
  const NodeStates nodes = parts.membership.States();
  const api::ClusterStatusReply status = DescribeCluster(parts, nodes);
  const std::ptrdiff_t live = CountLive(status);
  for (const auto& [state, count] :
       {std::pair("live", live), {"down", std::ssize(status.nodes) - live}}) {
    metrics.SetGauge("gorgeous_nodes", "Shard nodes.", count, {{"state", state}});
  }
  metrics.SetGauge("gorgeous_unavailable_shards", "Shards that no live node serves.",
                   status.unavailable_shards);
  metrics.SetGauge("gorgeous_degraded_shards", "Shards that are served by too few replicas.",
                   status.degraded_shards);
  metrics.SetGauge("gorgeous_running_jobs", "Jobs of all kinds.", status.running_jobs);
  const ClusterViewPtr view = parts.catalog->view();
  for (const auto& [name, collection] : view->collections()) {
    const api::CollectionInfo info = Summarize(parts, *collection, *view, nodes);
    metrics.SetGauge("gorgeous_collection_points", "Points in a collection.", info.points,
                     {{"collection", info.name}});
    metrics.SetGauge("gorgeous_collection_imbalance", "Its largest shard's points over the mean.",
                     info.imbalance, {{"collection", info.name}});
    if (!info.__isset.measured_recall) continue;
    metrics.SetGauge("gorgeous_measured_recall", "The recall that a sample of its searches gets.",
                     info.measured_recall, {{"collection", info.name}});
    metrics.SetGauge("gorgeous_target_recall", "The mean target of that sample.",
                     info.target_recall, {{"collection", info.name}});
  }
  for (const auto& [queue, depth] : {std::pair("searches", parts.searcher.under_way()),
                                     {"writes", parts.point_writes.calls()},
                                     {"reads", parts.point_reads.calls()},
                                     {"catalog", parts.runtime.Waiting(Pool::kCatalog)}}) {
    metrics.SetGauge("gorgeous_queue_depth", "Work that waits.", depth, {{"queue", queue}});
  }
}

Overview TakeOverview(const Components& parts) {
  const ClusterViewPtr view = parts.catalog->view();
  const NodeStates nodes = parts.membership.States();
  Overview overview{.status = DescribeCluster(parts, nodes),
                    .queries = parts.searcher.queries().value(),
                    .pages_read = parts.searcher.pages().value(),
                    .latencies = parts.searcher.latencies().Buckets()};
  std::size_t shards = 0;
  for (const auto& [name, collection] : view->collections()) {
    shards += collection->shards.size();
    if (shards > kMaxOverviewShards) break;
    overview.collections.push_back(Describe(parts, *collection, *view, nodes));
  }
  for (const Job& job : parts.jobs.List()) overview.jobs.push_back(Describe(job));
  return overview;
}

}  // namespace gorgeous::coordinator
