#include "coordinator/web/monitor.h"

#include <algorithm>

#include "coordinator/describe.h"
#include "thrift/api_json.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// The overview is made on an event loop, every few seconds, so it leaves the rest out.
constexpr std::size_t kMaxOverviewShards = kMaxShards;

constexpr std::string_view kPageHtml =
#include "pages/status.html.inc"
    ;
constexpr std::string_view kPageStyle =
#include "pages/status.css.inc"
    ;
constexpr std::string_view kPageScript =
#include "pages/status.js.inc"
    ;

void AddFile(http::Router& router, std::string path, std::string_view type, std::string_view text) {
  router.Get(std::move(path), Role::kReader, [type, text] {
    return http::Response{.content_type = type, .body = std::string(text)};
  });
}

std::ptrdiff_t CountLive(const api::ClusterStatusReply& status) {
  return std::ranges::count(status.nodes, true, &api::NodeInfo::live);
}

}  // namespace

void Monitor::AddTo(http::Router& router, Metrics& metrics) const {
  AddFile(router, "/", "text/html; charset=utf-8", kPageHtml);
  AddFile(router, "/status.css", "text/css; charset=utf-8", kPageStyle);
  AddFile(router, "/status.js", "text/javascript; charset=utf-8", kPageScript);
  router.Get("/v1/overview", Role::kReader, [this] { return http::JsonResponse(Overview()); });
  metrics.OnScrape([this](Metrics& sampled) { Sample(sampled); });
}

Status Monitor::Readiness() const {
  const api::ClusterStatusReply status = DescribeCluster(catalog_, nodes_.States());
  if (CountLive(status) == 0) return {Code::kUnavailable, "no node is live"};
  if (status.unavailable_shards > 0) return {Code::kUnavailable, "some shards are unavailable"};
  return {};
}

void Monitor::Sample(Metrics& metrics) const {
  const NodeStates nodes = nodes_.States();
  const api::ClusterStatusReply status = DescribeCluster(catalog_, nodes);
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
  for (const CollectionPtr& collection : catalog_.Collections()) {
    const api::CollectionInfo info = Summarize(*collection, catalog_, nodes);
    metrics.SetGauge("gorgeous_collection_points", "Points in a collection.", info.points,
                     {{"collection", info.name}});
    metrics.SetGauge("gorgeous_collection_imbalance", "Its largest shard's points over the mean.",
                     info.imbalance, {{"collection", info.name}});
  }
  for (const auto& [queue, depth] : {std::pair("searches", searcher_.under_way()),
                                     {"writes", points_.writes_under_way()},
                                     {"reads", points_.reads_under_way()},
                                     {"catalog", writer_.waiting()}}) {
    metrics.SetGauge("gorgeous_queue_depth", "Work that waits.", depth, {{"queue", queue}});
  }
}

JsonObject Monitor::Overview() const {
  const NodeStates nodes = nodes_.States();
  std::vector<JsonObject> collections;
  std::size_t shards = 0;
  for (const CollectionPtr& collection : catalog_.Collections()) {
    shards += collection->shards.size();
    if (shards > kMaxOverviewShards) break;
    collections.push_back(ToJson(Describe(*collection, catalog_, nodes)));
  }
  std::vector<JsonObject> jobs;
  for (const Job& job : jobs_.List()) jobs.push_back(ToJson(Describe(job)));
  return JsonObject()
      .Add("status", ToJson(DescribeCluster(catalog_, nodes)))
      .Add("collections", collections)
      .Add("jobs", jobs)
      .Add("traffic", Traffic());
}

// Running totals, which the page turns into rates.
JsonObject Monitor::Traffic() const {
  std::vector<JsonObject> latencies;
  for (const LatencyHistogram::Bucket& bucket : searcher_.latencies().Buckets()) {
    latencies.emplace_back().Add("most_seconds", bucket.most_seconds).Add("count", bucket.count);
  }
  const std::chrono::duration<double> clock = Clock::now().time_since_epoch();
  return JsonObject()
      .Add("clock_seconds", clock.count())
      .Add("queries", searcher_.queries().value())
      .Add("pages_read", searcher_.pages().value())
      .Add("latencies", latencies);
}

}  // namespace gorgeous::coordinator
