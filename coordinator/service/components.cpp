#include "coordinator/service/components.h"

#include "common/process/log.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/placement/router/centroid_router.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kMaxWaitingWrites = 1024;
// For writes of points, and as much again for reads: sixteen of the largest requests.
constexpr std::size_t kMaxBytesUnderWay = std::size_t{256} << 20;
// So that one large batch does not hold up all others.
constexpr unsigned kLeastPointThreads = 2;
constexpr unsigned kCheckThreads = 2;

constexpr std::chrono::milliseconds kTimeoutCheckInterval{50};
constexpr std::chrono::seconds kFeatureLevelCheckInterval{1};
constexpr std::chrono::minutes kCatalogScrubInterval{10};

}  // namespace

Result<std::unique_ptr<Catalog>> OpenCatalog(std::unique_ptr<CatalogStore> store) {
  ASSIGN_OR_RETURN(auto catalog, Catalog::Open(std::move(store), CentroidRouter::Decode));
  RETURN_IF_ERROR(RecoverJobs(*catalog));
  return catalog;
}

Components::Components(std::unique_ptr<Catalog> opened, const ServiceOptions& options,
                       rpc::EventLoops& event_loops, rpc::ConnectOptions connect,
                       Metrics& all_metrics)
    : loops(event_loops),
      metrics(all_metrics),
      catalog(std::move(opened)),
      catalog_pool("catalog", 1, kMaxWaitingWrites),
      nodes(*catalog, membership, loops, std::move(connect)),
      reconciler(cluster, sequencers, options.replace_after, metrics),
      searcher(loops, cluster, sequencers, options.max_searches, metrics),
      point_writes("writes", options.max_point_calls, kMaxBytesUnderWay),
      point_reads("reads", options.max_point_calls, kMaxBytesUnderWay),
      points_written(metrics.AddCounter("gorgeous_points_written_total",
                                        "Points upserted, or given a new payload.")),
      points_deleted(metrics.AddCounter("gorgeous_points_deleted_total", "Points deleted.")),
      point_pool("points", std::max<unsigned>(loops.size(), kLeastPointThreads),
                 2 * options.max_point_calls),
      check_pool("check", kCheckThreads, kMaxWaitingWrites) {}

void Components::Repeat(Clock::duration interval, const std::function<void()>& work) {
  loops.After(interval, [this, interval, work] {
    work();
    Repeat(interval, work);
  });
}

// Periodic work that finds its pool full is left to the next interval.
void Components::Start() {
  Repeat(kTimeoutCheckInterval, [this] {
    nodes.FailCallsToSilentNodes();
    sequencers.Tick();
  });
  Repeat(kFeatureLevelCheckInterval, [this] {
    if (catalog->view()->cluster().feature_level == catalog->levels().newest) return;
    static_cast<void>(catalog_pool.Submit([this] {
      const Status raised = RaiseFeatureLevel(*catalog);
      if (!raised.ok()) LogWarning("cannot raise the feature level: {}", raised.message());
    }));
  });
  Repeat(kCatalogScrubInterval, [this] {
    static_cast<void>(check_pool.Submit([this] {
      for (const std::string& problem : catalog->Check().problems) LogError("{}", problem);
    }));
  });
  reconciler.Start();
  jobs.Resume();
}

void Components::Stop() {
  nodes.Close();
  reconciler.Stop();
  check_pool.Stop();
  sequencers.Stop();
  point_pool.Stop();
  catalog_pool.Stop();
}

}  // namespace gorgeous::coordinator
