#pragma once

#include <chrono>
#include <cstddef>
#include <memory>

#include "common/metrics/metrics.h"
#include "common/process/worker_pool.h"
#include "common/rpc/event_loop.h"
#include "coordinator/jobs/jobs.h"
#include "coordinator/membership/heartbeats.h"
#include "coordinator/membership/rpc_node_client.h"
#include "coordinator/query/searcher.h"
#include "coordinator/service/admission.h"
#include "coordinator/service/catalog_queue.h"
#include "coordinator/service/service_options.h"

namespace gorgeous::coordinator {

// Opens the catalog for a coordinator that is becoming the active one: it starts a new term, and
// fails the jobs that the last coordinator left behind and that cannot be resumed.
Result<std::unique_ptr<Catalog>> OpenCatalog(std::unique_ptr<CatalogStore> store);

// Everything that runs in an active coordinator beneath the service, wired together. Each part may
// use those that are declared before it. To stop: StopJobs, let the calls in hand be answered,
// Stop, and then stop the loops.
struct Components {
  // `event_loops` and `all_metrics` outlive it. `connect` says how to reach the nodes.
  Components(std::unique_ptr<Catalog> opened, const ServiceOptions& options,
             rpc::EventLoops& event_loops, rpc::ConnectOptions connect, Metrics& all_metrics);

  // Starts the background work, and resumes the jobs that are left running.
  void Start();
  void StopJobs() { jobs.Stop(); }
  // Fails whatever still waits for a node, and joins every thread.
  void Stop();

  rpc::EventLoops& loops;
  Metrics& metrics;

  const std::unique_ptr<Catalog> catalog;
  WorkerPool catalog_pool;  // Its one thread runs the catalog writes of clients and of nodes.

  Membership membership{*catalog};
  RpcNodeClient nodes;
  const Cluster cluster{*catalog, membership, nodes};
  ReplicaDeleter deleter{*catalog, membership, nodes, catalog_pool};
  Heartbeats heartbeats{*catalog, membership, deleter, catalog_pool};

  WriteSequencers sequencers{cluster};
  ReplicaReconciler reconciler;
  Searcher searcher;
  Jobs jobs{{cluster, sequencers, reconciler}, deleter};

  CatalogQueue catalog_queue{loops, membership, catalog_pool};
  // Writes and reads of points are admitted apart, so that writers who wait for indexing cannot
  // shut readers out.
  Admission point_writes;
  Admission point_reads;
  const Counter points_written;
  const Counter points_deleted;
  WorkerPool point_pool;  // Checks large writes, and assembles large reads.
  WorkerPool check_pool;  // Runs `gorgeous check`, and the catalog's scrub.

 private:
  // Runs `work` on the first loop after each `interval`, until the loops stop.
  void Repeat(Clock::duration interval, const std::function<void()>& work);
};

}  // namespace gorgeous::coordinator
