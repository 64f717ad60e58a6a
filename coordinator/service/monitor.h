#pragma once

#include <vector>

#include "common/metrics/metrics.h"
#include "gen/gorgeous_types.h"

// The cluster as its operators watch it: readiness, gauges, and what the status page draws.
namespace gorgeous::coordinator {

struct Components;

// Succeeds if every search can be answered. The error names nothing, since /readyz needs no key.
Status CheckReadiness(const Components& parts);

// Succeeds if it takes searches, whatever the state of the nodes. The error names nothing either.
Status CheckServes(const Components& parts);

// Sets the gauges, for a scrape.
void SampleGauges(const Components& parts, Metrics& metrics);

struct Overview {
  api::ClusterStatusReply status;
  // With their shards. A large cluster has only its first collections here.
  std::vector<api::CollectionInfo> collections;
  std::vector<api::Job> jobs;

  // Running totals of searches, which the page turns into rates.
  double queries = 0;
  double pages_read = 0;
  std::vector<LatencyHistogram::Bucket> latencies;
};

Overview TakeOverview(const Components& parts);

}  // namespace gorgeous::coordinator
