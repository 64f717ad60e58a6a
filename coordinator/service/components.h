#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>

#include "common/metrics/metrics.h"
#include "coordinator/jobs/jobs.h"
#include "coordinator/membership/catalog_copier.h"
#include "coordinator/membership/heartbeats.h"
#include "coordinator/membership/standbys.h"
#include "coordinator/query/searcher.h"
#include "coordinator/service/catalog_queue.h"
#include "coordinator/service/point_tools.h"
#include "coordinator/service/service_options.h"
#include "coordinator/upkeep/recall_monitor.h"
#include "coordinator/upkeep/router_upkeep.h"

namespace gorgeous::coordinator {

// Opens the catalog for a coordinator that is becoming the active one: it starts a new term, and
// fails the jobs that the last coordinator left behind and that cannot be resumed.
Result<std::unique_ptr<Catalog>> OpenCatalog(std::unique_ptr<CatalogStore> store,
                                             Environment& environment = Environment::System());

// Everything that runs in an active coordinator beneath the service, wired together. Each part may
// use those that are declared before it. To stop: stop the jobs, let the calls in hand be answered,
// await Stop, and then let the runtime's last tasks end.
struct Components {
  // `the_runtime`, `transport` and `all_metrics` outlive it.
  Components(std::unique_ptr<Catalog> opened, ServiceOptions service_options, Runtime& the_runtime,
             NodeTransport& transport, Metrics& all_metrics);

  // Starts the background work, and resumes the jobs that are left running.
  void Start();
  // Fails whatever still waits for a node, ends the background work, and records the shards as
  // clean.
  Task<> Stop();

  // Fails if the catalog is outdated, or seems to be lost.
  Status CheckCatalogServes() const;

  const ServiceOptions options;
  Runtime& runtime;
  Metrics& metrics;

  const std::unique_ptr<Catalog> catalog;

  Membership membership{runtime, *catalog};
  RefusedNodes refused{runtime};
  StoppedShards stopped;
  NodeClient nodes;
  CatalogCopier copier{runtime, *catalog, membership, nodes};
  Standbys standbys{runtime, *catalog, membership, options.follow_page_bytes};
  const Cluster cluster{runtime, *catalog, membership, nodes, copier, stopped, standbys};
  ReplicaDeleter deleter{cluster, membership};
  Heartbeats heartbeats{cluster, membership, refused, deleter};

  WriteSequencers sequencers{cluster};
  ReplicaReconciler reconciler;
  Activities activities;
  Searcher searcher;
  RecallMonitor recall{cluster, searcher, activities, metrics};
  RouterUpkeep routers{cluster, searcher, sequencers, activities, metrics};
  Jobs jobs{{cluster, sequencers, reconciler, options.data_folder}, deleter};

  CatalogQueue catalog_queue{runtime, membership};
  // Writes and reads of points are admitted apart, so that writers who wait for indexing cannot
  // shut readers out.
  Admission point_writes;
  Admission point_reads;
  const PointTools writing{cluster, point_writes, activities, sequencers, &sequencers};
  const PointTools reading{cluster, point_reads, activities, sequencers};
  Admission checks;
  Admission recoveries{"recoveries of the catalog", 1, 0};
  const Counter points_written;
  const Counter points_deleted;

 private:
  // Runs `work` on the first loop after each `interval`, until Stop.
  void Repeat(Clock::duration interval, const std::function<void()>& work);

  // The same in Pool::kTasks, for work that visits every collection and would hold up the loop.
  void RepeatInPool(Clock::duration interval, const std::function<void()>& work);

  std::atomic<bool> stopping_ = false;
};

}  // namespace gorgeous::coordinator
