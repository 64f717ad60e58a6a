#pragma once

#include "common/http/router.h"
#include "coordinator/jobs/jobs.h"
#include "coordinator/point_handlers.h"
#include "coordinator/search.h"

namespace gorgeous::coordinator {

// The cluster as operators see it: readiness, gauges and the status page. Thread-safe.
class Monitor {
 public:
  Monitor(const Catalog& catalog, const Nodes& nodes, const Jobs& jobs, const Searcher& searcher,
          const PointHandlers& points, const WorkerPool& writer)
      : catalog_(catalog),
        nodes_(nodes),
        jobs_(jobs),
        searcher_(searcher),
        points_(points),
        writer_(writer) {}

  void AddTo(http::Router& router, Metrics& metrics) const;

  // Whether every search can be answered. The error names nothing, as strangers see it.
  Status Readiness() const;

 private:
  void Sample(Metrics& metrics) const;
  JsonObject Overview() const;
  JsonObject Traffic() const;

  const Catalog& catalog_;
  const Nodes& nodes_;
  const Jobs& jobs_;
  const Searcher& searcher_;
  const PointHandlers& points_;
  const WorkerPool& writer_;
};

}  // namespace gorgeous::coordinator
