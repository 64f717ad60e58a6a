#include "coordinator/service/components.h"

#include "common/process/log.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/placement/router/centroid_router.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kMaxShardChecks = 1024;

constexpr std::chrono::milliseconds kTickInterval{50};
constexpr std::chrono::seconds kFeatureLevelCheckInterval{1};
constexpr std::chrono::seconds kRecallCheckInterval{1};
constexpr std::chrono::milliseconds kRouterCheckInterval{250};
constexpr std::chrono::minutes kCatalogScrubInterval{10};

}  // namespace

Result<std::unique_ptr<Catalog>> OpenCatalog(std::unique_ptr<CatalogStore> store,
                                             Environment& environment) {
  ASSIGN_OR_RETURN(auto catalog, Catalog::Open(std::move(store), CentroidRouter::Decode,
                                               kFeatureLevels, environment));
  if (const Status current = catalog->CheckCurrent(); !current.ok()) {
    LogError("{}", current.message());
    return catalog;
  }
  if (catalog->view()->cluster().awaits_nodes) {
    LogWarning("the catalog is a copy, so nothing is served until every node has vouched for it");
  }
  RETURN_IF_ERROR(RecoverJobs(*catalog));
  return catalog;
}

Components::Components(std::unique_ptr<Catalog> opened, ServiceOptions service_options,
                       Runtime& the_runtime, NodeTransport& transport, Metrics& all_metrics)
    : options(std::move(service_options)),
      runtime(the_runtime),
      metrics(all_metrics),
      catalog(std::move(opened)),
      nodes(runtime, *catalog, membership, transport),
      reconciler(cluster, membership, sequencers, options.replace_after, metrics),
      searcher(cluster, sequencers, activities, options.max_searches, options.measures_recall,
               metrics),
      point_writes("writes", options.max_point_calls, kMaxBytesUnderWay),
      point_reads("reads", options.max_point_calls, kMaxBytesUnderWay),
      checks("checks of shards", kMaxShardChecks, 0),
      points_written(metrics.AddCounter("gorgeous_points_written_total",
                                        "Points upserted, or given a new payload.")),
      points_deleted(metrics.AddCounter("gorgeous_points_deleted_total", "Points deleted.")) {}

Status Components::CheckCatalogServes() const {
  RETURN_IF_ERROR(catalog->CheckCurrent());
  return refused.any() ? refused.CheckCatalogIsNotLost(*catalog->view()) : Status();
}

void Components::Repeat(Clock::duration interval, const std::function<void()>& work) {
  runtime.After(interval, 0, [this, interval, work] {
    if (stopping_) return;
    work();
    Repeat(interval, work);
  });
}

void Components::RepeatInPool(Clock::duration interval, const std::function<void()>& work) {
  Repeat(interval, [this, work] {
    static_cast<void>(runtime.Submit(Pool::kTasks, 0, [this, work] {
      if (!stopping_) work();
    }));
  });
}

// Periodic work that finds its pool full is left to the next interval.
void Components::Start() {
  Repeat(kTickInterval, [this] {
    membership.Tick();
    nodes.Tick();
    // This visits every collection, which must not hold up the loop's searches.
    static_cast<void>(runtime.Submit(Pool::kTasks, 0, [this] {
      standbys.Tick();
      sequencers.Tick();
    }));
  });
  Repeat(kFeatureLevelCheckInterval, [this] {
    if (const Status current = catalog->CheckCurrent(); !current.ok())
      return jobs.Interrupt(current);
    if (catalog->view()->cluster().feature_level == catalog->levels().newest) return;
    static_cast<void>(runtime.Submit(Pool::kCatalog, 0, [this] {
      const Status raised = RaiseFeatureLevel(*catalog);
      if (!raised.ok()) LogWarning("cannot raise the feature level: {}", raised.message());
    }));
  });
  Repeat(kCatalogScrubInterval, [this] {
    static_cast<void>(runtime.Submit(Pool::kCatalog, 0, [this] {
      for (const std::string& problem : catalog->Check().problems) LogError("{}", problem);
    }));
  });
  RepeatInPool(kRecallCheckInterval, [this] {
    activities.ForgetDropped(*catalog);
    if (options.measures_recall) recall.Tick();
  });
  if (options.updates_routers) RepeatInPool(kRouterCheckInterval, [this] { routers.Tick(); });
  reconciler.Start();
  if (catalog->CheckCurrent().ok()) jobs.Resume();
}

Task<> Components::Stop() {
  stopping_ = true;
  standbys.Close();
  reconciler.Stop();
  routers.Stop();
  nodes.Close();
  co_await sequencers.MarkAllClean();
}

}  // namespace gorgeous::coordinator
